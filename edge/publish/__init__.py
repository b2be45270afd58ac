"""The operator page, reports and northbound interfaces."""

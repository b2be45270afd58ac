"""Estimators that know no particular process."""

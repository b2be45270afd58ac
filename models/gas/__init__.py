"""Natural gas in a pipeline (Pan 2016, chapters II to IV). SI units throughout."""

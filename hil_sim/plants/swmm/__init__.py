"""A sewer in EPA SWMM, from any input file."""

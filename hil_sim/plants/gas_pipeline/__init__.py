"""A gas line with a consumer and leaks, on the non-isothermal model."""

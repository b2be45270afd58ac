"""A branching main with intermittent supply, in which bacteria regrow."""

"""Process equations, with no I/O."""

"""Detects and locates leaks in a gas pipeline from the meters at its two ends (Pan 2016)."""

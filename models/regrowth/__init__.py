"""Bacterial regrowth in a branching network of pipes (Tang and Erickson)."""

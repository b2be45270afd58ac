"""Estimates the hidden states of a yeast culture from its biomass (Pan 2016, chapter V)."""

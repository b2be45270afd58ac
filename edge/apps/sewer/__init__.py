"""Sewer control: moving-horizon estimation and NMPC (Balla et al. 2022)."""

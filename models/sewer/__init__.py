"""Sewer equations (Balla et al. 2022), in metres, cubic metres and hours."""

"""pH and saturation index through a treatment works (Lendek et al. 2008)."""

"""A yeast culture with a nutrient limit that the app's model lacks."""

"""Bounds on the chlorine at every node of a network, and booster dosing."""

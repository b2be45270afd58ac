"""Chlorine dosing against bacterial regrowth (Tang and Erickson)."""

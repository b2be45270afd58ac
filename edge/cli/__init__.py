"""The stillwell command."""

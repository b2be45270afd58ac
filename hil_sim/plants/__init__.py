"""The plants that the virtual PLC serves."""

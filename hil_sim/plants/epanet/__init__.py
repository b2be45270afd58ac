"""A drinking water network, played by EPANET."""

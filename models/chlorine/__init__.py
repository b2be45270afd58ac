"""Chlorine in a drinking water network: the network, decay, transport and flow sensitivity."""

"""The virtual PLC's Modbus and OPC UA servers."""

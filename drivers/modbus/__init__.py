"""Modbus TCP, serial RTU and RTU over TCP."""

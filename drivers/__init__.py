"""Modbus and OPC UA behind one small interface."""

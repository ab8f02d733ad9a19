"""Meters, loads, relays and probes on Modbus TCP, RTU and RTU over TCP."""

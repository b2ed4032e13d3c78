"""Modbus TCP and RTU: the transport, the client and the coding of registers."""

"""The plant as one SunSpec device, on Modbus TCP."""

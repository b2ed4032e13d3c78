"""SunSpec: a device's chain of models is walked, and then described as a register map."""

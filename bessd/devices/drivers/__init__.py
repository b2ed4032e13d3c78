"""The converter, the BMS and the meter, with their start and stop sequences."""

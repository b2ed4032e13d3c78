"""The pure core: no I/O, no clock, no logging. Time is an argument."""

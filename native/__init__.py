"""Compiles the control cycle with mypyc. None of this is installed."""

"""The bessd-sim command."""

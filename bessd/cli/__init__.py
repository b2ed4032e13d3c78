"""The bessd command."""

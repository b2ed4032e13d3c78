"""A PMU as the grid source."""

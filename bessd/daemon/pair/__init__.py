"""A standby pair: two nodes, of which one at most controls the plant."""

"""The paper's experiment: one recording, several droop gains, five controllers."""

"""The grid operators' tests, run on the simulated plant with the real control core."""

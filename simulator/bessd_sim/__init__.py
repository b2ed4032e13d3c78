"""A simulated plant for bessd, and the tools built on it."""

"""One converter with its battery: which of its readings are valid, and what to write to it."""

"""The warnings of `bessd check`: settings that are valid, but risky."""

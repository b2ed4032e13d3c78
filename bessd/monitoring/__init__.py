"""Logs, metrics and records. Any of it can fail without delaying a cycle."""

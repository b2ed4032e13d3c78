"""Offline work on recordings and records. The daemon never loads it."""

"""Readers of network files. Each turns text into a `Draft`."""

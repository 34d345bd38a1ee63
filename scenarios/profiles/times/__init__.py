"""Putting rows at their true time."""

"""Devices described by data: the map format, and the maps that are shipped."""

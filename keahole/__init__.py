"""Keahole."""

"""Devices that describe themselves."""

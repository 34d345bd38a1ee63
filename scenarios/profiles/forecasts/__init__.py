"""Forecast files: which column plays which role, and rows that were issued at different times."""

"""Picking columns, and taking their stamps and numbers from every row."""

"""Turning placed rows into a step function: counters, gaps and values that cannot be right."""

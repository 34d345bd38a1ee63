"""Forecasts, planners, tracking and safety. Internal: import from `keahole`."""

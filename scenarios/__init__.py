"""Scenario files, data, runs, results and studies. Internal: import from `keahole`."""

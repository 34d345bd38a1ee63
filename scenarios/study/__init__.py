"""Outage studies: many closed-loop outages, spread over the data and run on Dask. `running.run_study` is the way in."""

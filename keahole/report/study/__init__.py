"""The report of an outage study."""

"""The site, its signals, and its physics as pure functions. Internal: import from `keahole`."""

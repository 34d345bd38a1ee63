"""The read-only face of `keahole operate`: a page, a health check and metrics."""

"""The wire: connections, and values as registers."""

"""The plant and its controller as mosaik simulators. Internal: import from `keahole`."""

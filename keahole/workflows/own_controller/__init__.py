"""A whole controller of the user's: an object with `step(readings) -> setpoints`."""

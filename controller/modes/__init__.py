"""The two state machines. The rows of each table are tried in order, each from the mode that the last has left."""

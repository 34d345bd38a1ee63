"""Finding the table in a grid of cells: its header, its columns of time, and the lines above it."""

"""Opening each kind of file as a grid of cells, and what each standard format takes for granted."""

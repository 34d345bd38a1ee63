"""The text of one cell: numbers, stamps, units and zones."""

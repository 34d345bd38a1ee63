"""The controller on the wall clock: the cycle, and what keeps it turning and on record."""

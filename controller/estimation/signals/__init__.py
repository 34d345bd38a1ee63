"""Checks each signal against the others, drops what is wrong, and works that out from the rest."""

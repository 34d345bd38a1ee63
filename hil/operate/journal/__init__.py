"""The journal: its format, what is written to it, and what is read back."""

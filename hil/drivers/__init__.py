"""Reading and commanding one device, whatever describes it."""

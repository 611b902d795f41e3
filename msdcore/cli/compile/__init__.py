"""`msd compile`."""

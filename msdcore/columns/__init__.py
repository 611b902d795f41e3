"""Users' values of any kind, read once into arrays."""

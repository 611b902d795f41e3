"""A list and a bound over a whole catalog, from a small pool of its items."""

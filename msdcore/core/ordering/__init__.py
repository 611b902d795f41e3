"""The order of a list: which sets can be spaced, the search for an order, and the order that spreads alike items."""

"""`diversify_catalog`: lists, and bounds, over every item of a catalog."""

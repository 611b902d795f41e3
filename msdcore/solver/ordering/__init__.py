"""The list as a page: choosing a set that can be spaced, and putting finished lists in their order."""

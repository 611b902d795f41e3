"""`Policy(keep=...)`: the best list among those above a floor on relevance.

The list of diversity 0 is found first. It sets the length, how far soft rules give way, and the floor.
"""

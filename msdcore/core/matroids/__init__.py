"""The matroids that a list may have to be a basis of."""

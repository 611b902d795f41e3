"""Column generation for a block of queries at once, under cosine distance.

For unit vectors u and a list x of k items, x'Dx = k^2 - |sum of x u|^2. For any vector c, the centre, that is at most
k^2 + |c|^2 - 2 c'(sum of x u), which is linear in x. So an item's margin, its part in that bound, is a weight on its
relevance less a weight on c'u, and the k highest margins in the catalog bound every list. Pricing is a matrix product.
"""

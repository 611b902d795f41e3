"""The paper, compiled: Cevallos, Eisenbrand and Zenklusen, "Max-Sum Diversity via Convex Programming" (SoCG 2016).

Start at `algorithm.py`, which joins `greedy`, `relaxation` (Theorem 4), `bound`, `rounding` (Theorem 5) and
`local_search`. Everything here works on arrays, and knows no `Policy`.
"""

"""The paper, compiled: relaxation, bound, rounding, local search and matroids. Nothing here knows a Policy."""

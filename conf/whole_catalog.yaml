# Choose each user's list from the whole catalog, with no shortlist cut beforehand.
#
#   msd run conf/whole_catalog.yaml --run-date 2026-01-31

# One vector for each user, in the features column. An item's score is its dot product with that vector.
queries: data/user_factors/{run_date}
catalog: data/item_factors/{run_date}
exclude: data/seen.parquet
similarity: dot   # or cosine

columns: {query: user_id, item: movie_id}

policy:
  k: 10
  keep: 0.95   # this floor also keeps out the irrelevant outliers that a whole catalog holds

# The job picks the plan by itself. This forces the catalog to be split so many ways.
# partitions: 16

output: {path: out/catalog_lists, format: delta}

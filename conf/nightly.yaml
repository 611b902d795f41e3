# Re-rank each user's candidates. Every key is described in docs/job.md.
#
#   msd check conf/nightly.yaml --run-date 2026-01-31
#   msd run conf/nightly.yaml --run-date 2026-01-31 --set policy.k=20
#
# Relative paths start at the folder that the command is run in.

# (user, item, score) rows, or ALS's nested recommendations.
# An input is a path, {path, format, options, filter} or {table, filter}.
candidates: data/candidates.parquet
# candidates:
#   table: recommender.candidates
#   filter: day = '{run_date}'

# One row for each item: its features, and the columns that the rules read.
catalog: {path: data/catalog, format: delta}

# (user, item) rows that must not be shown. Optional.
exclude: data/seen.parquet

# The defaults are query_id, item_id, score and features.
columns: {query: user_id, item: movie_id}

policy:
  k: 10
  keep: 0.95   # the most varied list that keeps 95% of each user's relevance
  rules:
    - cap: {by: genre, at_most: 3}
    - budget: {of: price, at_most: 40}

output:
  path: out/lists
  format: parquet   # or delta, which is the one to use on HDFS and object stores
  layout: lists     # one row for each user; `rows` gives one for each chosen item

# A run that is worse than this publishes nothing and exits with code 3. These are the defaults; null turns one off.
gates:
  max_failed_share: 0
  max_dropped_share: 0.2
  max_no_list_share: 0.2
  max_short_share: 0.5
  max_gap: 0.5
  max_gave_way_share: null
  allow_empty: false

# Spark runs locally unless a master is set here. What is given to spark-submit outranks this section.
# spark:
#   master: spark://master:7077
#   conf:
#     spark.executor.memory: 4g

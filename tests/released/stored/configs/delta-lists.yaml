candidates: inputs/candidates.parquet
catalog: inputs/catalog.parquet
output:
  format: delta
  layout: lists
  path: delta/delta-lists
policy:
  k: 3
  rules:
  - cap:
      at_most: 2
      by: brand

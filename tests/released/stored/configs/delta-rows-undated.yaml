candidates: inputs/candidates.parquet
catalog: inputs/catalog.parquet
output:
  format: delta
  layout: rows
  path: delta/delta-rows-undated
policy:
  k: 3
  rules:
  - cap:
      at_most: 2
      by: brand

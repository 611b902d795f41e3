candidates: inputs/candidates.parquet
catalog: inputs/catalog.parquet
output:
  format: parquet
  layout: rows
  path: parquet/parquet-rows
policy:
  k: 3
  rules:
  - cap:
      at_most: 2
      by: brand

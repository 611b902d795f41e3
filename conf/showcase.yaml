# One varied selection for each department, from a spreadsheet's export.
#
#   msd run conf/showcase.yaml

# With neither candidates nor queries, the catalog's own score column is used, if it has one.
catalog:
  path: data/products.csv     # features are JSON in one cell, such as "[0.1, 0.7]"
  filter: in_stock
  # The separator, UTF-16 and a title above the header are found without help. A code page is never guessed.
  # options: {encoding: cp1252, decimal: ","}

by: department   # leave it out for one selection in all

columns: {item: sku}

policy:
  k: 12
  diversity: 0.6   # where the catalog has scores, keep: 0.9 needs no tuning
  rules:
    - cap: {by: brand, at_most: 2}
    - pin: {where: promoted}

output: {path: out/showcase, layout: rows}

# A small department cannot fill 12 places, and that is no fault here.
gates: {max_short_share: null}

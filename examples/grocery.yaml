# Ten products a night for each household, from the tables that completejourney.py writes.
candidates: out/completejourney/candidates
catalog: out/completejourney/products
groups:
  path: out/completejourney/households
  add: {wallet: "round(15 + least(mean_basket, 15), 2)"}
history: {nights: 7}
columns: {query: household_id, item: product_id, score: rating}
policy:
  k: 10
  keep: 0.95
  rules:
    - budget: {of: unit_price, at_most: {per_group: wallet}}
    - spacing: {by: manufacturer_id}
    - repeats: {at_most: 3}
output: out/completejourney/nights

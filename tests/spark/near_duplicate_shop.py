"""A generated shop in which every product comes in two near-identical editions."""

import numpy as np
import pandas as pd


def near_duplicate_shop(groups=40, products=60, offered=40, seed=0):
    """The candidates and the catalog, as pandas tables with the default column names."""
    random = np.random.default_rng(seed)
    vectors = random.normal(size=(products, 8)).repeat(2, axis=0) + 0.02 * random.normal(size=(2 * products, 8))
    ids = np.arange(len(vectors))
    catalog = pd.DataFrame(
        {
            "item_id": ids,
            "features": vectors.tolist(),
            "brand": [f"brand {item // 2 % 5}" for item in ids],
            "tags": [[f"tag {tag}" for tag in range(item % 3, item % 7)] for item in ids],
            "price": random.uniform(1, 10, len(ids)),
            "title": [f"Product {item // 2}, edition {item % 2}" for item in ids],
        }
    )
    scores = random.normal(size=(groups, 8)) @ vectors.T
    best = np.argsort(-scores, axis=1)[:, :offered]
    candidates = pd.DataFrame(
        {
            "query_id": np.arange(groups).repeat(offered),
            "item_id": best.ravel(),
            "score": np.take_along_axis(scores, best, axis=1).ravel(),
        }
    )
    return candidates, catalog

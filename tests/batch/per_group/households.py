"""A small shop whose households each have their own values and history."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from msdcore import Budget, Cap, Only, PerGroup, Policy, Quota, Repeats


class Shop(NamedTuple):
    candidates: pd.DataFrame
    catalog: pd.DataFrame
    groups: pd.DataFrame
    history: pd.DataFrame


def make_shop(seed=0, users=8, items=40, offered=12):
    rng = np.random.default_rng(seed)
    catalog = pd.DataFrame(
        {
            "item_id": np.arange(items),
            "features": rng.normal(size=(items, 4)).tolist(),
            "brand": rng.choice(list("abcd"), items),
            "price": rng.uniform(1, 10, items).round(2),
            "age": rng.choice([0, 12, 18], items, p=[0.6, 0.2, 0.2]),
            "in_stock": rng.random(items) < 0.85,
        }
    )
    candidates = pd.DataFrame(
        {
            "query_id": np.repeat(np.arange(users), offered),
            "item_id": np.concatenate([rng.choice(items, offered, replace=False) for _ in range(users)]),
            "score": rng.random(users * offered),
        }
    )
    groups = pd.DataFrame(
        {
            "query_id": np.arange(users),
            "slots": rng.integers(2, 5, users),
            "taste": rng.random(users),
            "share": rng.uniform(0.7, 1, users),
            "wallet": rng.uniform(10, 30, users),
            "years": rng.integers(5, 30, users),
            "favourite": rng.choice(list("abcd"), users),
            "most": rng.integers(1, 3, users),
        }
    )
    history = candidates[candidates["score"] > 0.6][["query_id", "item_id"]]
    return Shop(candidates, catalog, groups, history)


def policy_with(value, **settings):
    """Every kind of field at once. `value` is PerGroup, or gives one household's own value for a column."""
    rules = [
        Only("in_stock", True),
        Only("age", at_most=value("years")),
        Only("score", at_least=0.05),
        Budget("price", at_most=value("wallet")),
        Cap("brand", value("most")),
        Quota("brand", value("favourite"), 1),
        Repeats(value("most")),
    ]
    return Policy(value("slots"), value("taste"), rules=rules, **settings)


POLICY = policy_with(PerGroup)

"""Problems that between them reach every kernel that Python calls. A test names any kernel that they miss."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from msdcore import (
    Apart,
    Budget,
    Cap,
    Distance,
    Exposure,
    Matroid,
    Pin,
    Policy,
    Quota,
    Slots,
    Spacing,
    pairwise,
    select,
)
from msdcore.core.algorithm import MAX_STEPS, solve_nested
from msdcore.core.knapsacks.fallback import approach, relax_on_working_set
from msdcore.core.knapsacks.random_rounding import random_draws, round_and_search
from msdcore.core.matroids.counts import gather_counts, load_group
from msdcore.core.objective import make_objective
from msdcore.core.oracle_polytope import plain_tree
from msdcore.core.ordering.pins import fixed_places
from msdcore.core.ordering.search import find_conflicts
from msdcore.core.side_rows import no_side_rows
from msdcore.distances.matrices import matrix_space
from msdcore.distances.points import read_points
from msdcore.rules.table import read_rules
from msdcore.solver.column_generation.cosine.margins import Vectors
from msdcore.solver.column_generation.cosine.screening import Pairs, Screen
from msdcore.solver.column_generation.cosine.search import search_block
from msdcore.solver.column_generation.effort import Effort
from msdcore.solver.column_generation.shard import NO_POSITIONS, Shard
from msdcore.solver.column_generation.sums import dot_products
from msdcore.solver.settings import Settings
from msdcore.spark import diversify_pandas, evaluate

_FEW, _SOME = 40, 400
_TOO_MANY_TO_HOLD = 250_001


def warm_up() -> None:
    _single_lists()
    _fallback_for_side_rows()
    _rare_paths()
    _many_lists()
    _column_generation()
    _queries_over_a_catalog()


def _single_lists() -> None:
    policy = Policy(k=6, diversity=0.7, distance="euclidean")
    budget, slots = Budget("price", at_most=14), Slots("slots")
    policies = [
        replace(policy, shortlist=20),
        replace(policy, k=None, rules=[Cap("brand", 1), budget]),
        replace(policy, rules=[Cap("slots", 2), Quota("brand", 0, 2), Pin("pinned"), Apart(0.8), budget]),
        replace(policy, rules=[slots, Cap("brand", 1)]),
        replace(policy, rules=[Matroid(lambda items: len({item % 6 for item in items}) == len(items)), budget]),
        replace(policy, distance=Distance(transform="exp", param=8), rules=[budget], exact=True, max_nodes=200),
        replace(policy, exact=True, max_nodes=200),
        replace(policy, order="spread"),
        replace(policy, rules=[Spacing("brand", window=4)], keep=0.9),
        replace(policy, rules=[Spacing("slots", window=3), Pin("pinned", at=2), budget]),
        Policy(k=6, keep=0.9),
        Policy(k=6, keep=0.9, rules=[Matroid(lambda items: len({item % 6 for item in items}) == len(items))]),
    ]
    for size in (_FEW, _SOME):
        features, columns = _items(size)
        for each in policies:
            select(features, each, columns["score"], columns)
    features, columns = _items(_FEW)
    not_negative_type = pairwise(features, "euclidean") ** 4
    select(not_negative_type, replace(policy, distance="precomputed", exact=True, max_nodes=20), columns["score"])


def _fallback_for_side_rows() -> None:
    """No small problem is sure to need it, so its steps are called directly."""
    features, columns = _items(_FEW)
    objective = make_objective(matrix_space(pairwise(features, "euclidean")), columns["score"], 0.5, 3, True)
    tree, side = plain_tree(np.zeros(_FEW), 3), no_side_rows(_FEW)
    listed, point, _ = solve_nested(objective, tree, MAX_STEPS)
    relaxation, target = relax_on_working_set(objective, tree, side, point, listed.x)
    approach(objective, tree, point, target)
    round_and_search(objective, tree, side, relaxation, point.x, listed.x, random_draws(0))


def _rare_paths() -> None:
    """Python calls these only for a group that the compiled loop leaves unsettled."""
    _, columns = _items(_FEW)
    table, _ = read_rules([Spacing("brand")], columns, _FEW)
    load_group(table.arrays, 0, 0.0)
    counts = gather_counts(table.arrays, np.arange(_FEW), np.full(table.arrays.code_count, -1))
    find_conflicts(counts, table.constraints.spacing_limits(), _FEW)
    fixed_places(np.zeros(3, np.int64), 3)


def _many_lists() -> None:
    candidates, policy = _candidates(_FEW), Policy(k=3)
    diversify_pandas(candidates, None, replace(policy, rules=[Exposure(at_most=1, by="brand")]))
    evaluate(diversify_pandas(candidates, None, policy), None, policy, candidates=candidates)


def _column_generation() -> None:
    candidates = _candidates(_TOO_MANY_TO_HOLD)
    rules = [Cap("brand", 1), Budget("price", at_most=8), Apart(0.1)]
    diversify_pandas(candidates, None, Policy(3, 0.7, Distance("euclidean", transform="exp", param=2), rules))
    diversify_pandas(candidates, None, Policy(3, keep=0.9))


def _queries_over_a_catalog() -> None:
    """Only `diversify_catalog` scores a catalog, and that would need Java."""
    features, columns = _items(_SOME)
    rows, effort, none_excluded = np.arange(_SOME), Effort(whole_under_floor=0), Pairs(NO_POSITIONS, NO_POSITIONS)
    dot_products(features, rows, features[0])
    for policy in (Policy(k=3), Policy(k=3, keep=0.9), Policy(k=3, keep=0.9, rules=[Cap("brand", 1)])):
        points, table = read_points(policy.terms, [features])[0], read_rules(policy.rules, columns, _SOME)[0]
        shard, screen = Shard(points, table, rows, columns["score"]), Screen(Vectors(features, points.dense))
        list(search_block(Settings.of(policy), effort, shard, screen, features[:4], none_excluded))


def _items(size: int) -> tuple[np.ndarray, dict[str, Any]]:
    random = np.random.default_rng(0)
    features = random.normal(size=(size, 3))
    columns = {
        "score": random.random(size),
        "brand": random.integers(8, size=size),
        "price": random.uniform(1, 9, size),
        "pinned": np.arange(size) == 0,
        "slots": random.geometric(0.4, (size, 2)).tolist(),
    }
    return features, columns


def _candidates(size: int) -> pd.DataFrame:
    features, columns = _items(size)
    return pd.DataFrame({"query_id": 0, "item_id": np.arange(size), "features": features.tolist(), **columns})

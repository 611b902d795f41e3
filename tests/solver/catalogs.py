"""Small generated catalogs under every distance and mixes of rules, and a plain search through all their lists."""

from collections import Counter
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from msdcore import Apart, Budget, Cap, Distance, Pin, Policy, Quota, Slots, select
from msdcore.distances import pairwise, read_points
from msdcore.rules.table import read_rules
from msdcore.solver.column_generation.shard import Shard, ShardView

DISTANCES = [
    *map(Distance, ["cosine", "angular", "euclidean", "sqeuclidean", "manhattan"]),
    Distance("minkowski", p=1.5),
    Distance("cosine", transform="exp", param=3.0),
    Distance("euclidean", transform="log"),
    Distance("sqeuclidean", transform="power", param=0.5),
    Distance("manhattan", transform="ratio"),
    *(Distance(name, column="tags") for name in ("hamming", "jaccard", "dice", "russellrao")),
    (Distance("jaccard", column="tags"), Distance("euclidean", weight=2), Distance("hamming", column="brand")),
    (Distance("dice", column="tags"), Distance("russellrao", column="genres")),
]


class Case(NamedTuple):
    policy: Policy
    features: np.ndarray
    scores: np.ndarray | None
    columns: dict

    def view(self):
        size = len(self.features)
        values = [self.columns[term.column] if term.column else self.features for term in self.policy.terms]
        points, _ = read_points(self.policy.terms, values)
        table, _ = read_rules(self.policy.rules, self.columns, size)
        return ShardView(Shard(points, table, np.arange(size), np.random.default_rng(0).random(size)), self.scores)

    def select(self, policy=None):
        return select(self.features, policy or self.policy, self.scores, self.columns)

    def table(self):
        scores = {} if self.scores is None else {"score": self.scores}
        ids = np.arange(len(self.features))
        return pa.table({"item_id": ids, "features": list(self.features), **scores, **self.columns})


def generated_case(seed, size, k, *, with_rules=True, **settings):
    random = np.random.default_rng(seed)

    def some(names, least, most):
        return [random.choice(list(names), random.integers(least, most + 1)).tolist() for _ in range(size)]

    brand = np.minimum(random.geometric(0.45, size), 6)
    columns = {
        "brand": [f"b{number}" for number in brand],
        "maker": (brand // 3).tolist(),
        "colour": [None if number == 3 else int(number) for number in random.integers(0, 4, size)],
        "genres": some("uvwxyz", 0, 2),
        "tags": some("abcdefghijklmnop", 1, 4),
        "slots": some("pqrst"[: random.integers(2, 6)], 0, 2),
        "price": (random.integers(1, 40, size) / 4).tolist(),
        "pinned": (random.random(size) < 1.2 / size).tolist(),
    }
    distance = DISTANCES[seed % len(DISTANCES)]
    features = random.normal(size=(size, 3))
    soft = random.random(3) < 0.3
    rules = [
        Cap("brand", int(random.integers(1, 3)), soft=soft[0]),
        Cap("maker", int(random.integers(1, 4))),
        Cap("colour", 1, soft=soft[1]),
        Cap("genres", int(random.integers(1, 3))),
        Cap("brand", int(random.integers(0, 2)), value="b1"),
        Quota("brand", f"b{random.integers(3, 8)}", int(random.integers(1, 3)), soft=soft[2]),
        Quota("genres", "u", 2),
        Budget("price", at_most=float(random.uniform(0.3, 4) * k)),
        Budget("price", at_least=float(random.uniform(5, 9) * k)),
        Pin("pinned"),
        Slots("slots"),
        Apart(float(np.quantile(pairwise(features[:40], distance, {n: c[:40] for n, c in columns.items()}), 0.25))),
    ]
    chosen = [rules[place] for place in np.sort(random.choice(len(rules), random.integers(4), replace=False))]
    scores = None if seed % 5 == 0 else np.round(random.normal(size=size), 1 if seed % 3 else 9)
    diversity = float(random.choice([0, 0.3, 0.6, 0.9, 1]))
    policy = Policy(k, diversity, distance, chosen if with_rules else (), **settings)
    return Case(policy, features, scores, columns)


def bends(case, items, raw):
    """How far a list bends each soft rule; None if it breaks a hard one."""
    give = []
    for rule in case.policy.rules:
        excess = _excess(rule, case.columns, items, raw)
        if excess > 0 and not getattr(rule, "soft", False):
            return None
        give.append(max(excess, 0))
    return give


def _excess(rule, columns, items, raw):
    if isinstance(rule, Cap | Quota):
        cells = [columns[rule.by][item] for item in items]
        taken = Counter(v for cell in cells for v in set(cell if isinstance(cell, list) else [cell]) if v is not None)
        if isinstance(rule, Quota):
            return rule.at_least - taken[rule.value]
        return (max(taken.values(), default=0) if rule.value is None else taken[rule.value]) - rule.at_most
    if isinstance(rule, Budget):
        total = sum(columns[rule.of][item] for item in items)
        return total - rule.at_most if rule.at_least is None else rule.at_least - total
    if isinstance(rule, Pin):
        return len(set(np.flatnonzero(columns[rule.where])) - set(items))
    if isinstance(rule, Apart):
        return sum(raw[a, b] < rule.at_least * (1 - 1e-12) for a, b in combinations(items, 2))
    groups = (group for count in range(len(items)) for group in combinations(items, count + 1))
    return sum(len({slot for item in group for slot in columns[rule.by][item]}) < len(group) for group in groups)


def longest_lists(case):
    """Every list of the greatest length that keeps the hard rules, with how far it bends the soft ones."""
    raw = pairwise(case.features, case.policy.distance, case.columns)
    for length in range(case.policy.k, 0, -1):
        lists = {items: bends(case, items, raw) for items in combinations(range(len(raw)), length)}
        if lists := {items: give for items, give in lists.items() if give is not None}:
            return lists
    return {}


def objective_of(case):
    """The objective as the design states it, as a function of a list."""
    policy, scores, distances = case.policy, case.scores, 0.0
    for term in policy.terms:
        raw = pairwise(case.features, Distance(term.name, p=term.p, column=term.column), case.columns)
        if scores is not None and term.name in ("euclidean", "sqeuclidean", "manhattan", "minkowski"):
            power = term.p or (1 if term.name == "manhattan" else 2)
            raw /= ((2 * case.features.var(axis=0)) ** (power / 2)).sum() ** (1 if "sq" in term.name else 1 / power)
        param = term.param or 1
        shaped = {None: raw, "log": np.log1p(raw), "ratio": raw / (1 + raw), "power": raw**param}
        shaped["exp"] = 1 - np.exp(-param * raw)
        distances += term.weight * shaped[term.transform] / sum(other.weight for other in policy.terms)
    diversity = 1.0 if scores is None else policy.diversity
    relevance = np.zeros(len(distances)) if scores is None else (scores - scores.min()) / np.ptp(scores)

    def objective(items):
        pairs = [distances[pair] for pair in combinations(items, 2)]
        mean_relevance = sum(relevance[item] for item in items) / len(items)
        return (1 - diversity) * mean_relevance + diversity * sum(pairs) / max(len(pairs), 1)

    return objective

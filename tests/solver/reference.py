"""The problem as the docs state it, solved by enumeration. It shares no code with the solver."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import pdist, squareform

from msdcore import Apart, Budget, Cap, Distance, Matroid, Pin, Policy, Quota, Slots, select
from msdcore.distances.distance import DISTANCES, UNBOUNDED_DISTANCES

TRANSFORMS = {
    None: lambda d, _: d,
    "ratio": lambda d, _: d / (1 + d),
    "log": lambda d, _: np.log(1 + d),
    "exp": lambda d, param: 1 - np.exp(-param * d),
    "power": lambda d, param: d**param,
}


def raw_matrix(features, term):
    if term.name == "precomputed":
        return features
    if term.name == "angular":
        unit = features / np.linalg.norm(features, axis=1, keepdims=True)
        return 2 * np.arctan2(squareform(pdist(unit)), np.linalg.norm(unit[:, None] + unit, axis=2)) / np.pi
    name = {"manhattan": "cityblock"}.get(term.name, term.name)
    distances = np.nan_to_num(pdist(features, name, **({"p": term.p} if term.p else {})))
    return squareform(np.where(distances < 1e-15, 0, distances))


def automatic_scale(features, term):
    if term.name == "precomputed":
        return np.sqrt(np.mean(features**2)) or 1.0
    typical = np.sqrt(2 * features.var(axis=0))
    return raw_matrix(np.array([typical, 0 * typical]), term)[0, 1] or 1.0


def values_of(cell):
    return {value for value in (cell if isinstance(cell, list) else [cell]) if value is not None}


@dataclass
class Case:
    features: np.ndarray
    policy: Policy
    scores: np.ndarray | None
    attributes: dict

    def __post_init__(self):
        (term,) = self.policy.terms
        self.raw = raw_matrix(self.features, term)
        scaled = self.scores is not None and term.name in UNBOUNDED_DISTANCES
        scale = term.scale or (automatic_scale(self.features, term) if scaled else 1.0)
        param = term.param
        if term.transform == "exp" and param is None:
            scores = np.zeros(len(self.raw)) if self.scores is None else self.scores
            best = np.argsort(-scores, kind="stable")[: 3 * (self.policy.k or 10)]
            param, scale = 6, np.mean([self.raw[pair] for pair in combinations(best, 2)] or 0) or scale
        self.distances = TRANSFORMS[term.transform](self.raw / scale, param)
        self.relevance = np.zeros(len(self.raw)) if self.scores is None else self.scores
        if self.scores is not None and self.policy.score_scaling == "minmax":
            span = np.ptp(self.scores)
            self.relevance = (self.scores - self.scores.min()) / span if span else np.ones(len(self.raw))

    def with_policy(self, **changes):
        return replace(self, policy=replace(self.policy, **changes))

    def select(self):
        return select(self.features, self.policy, self.scores, self.attributes)

    def objective(self, items):
        items, diversity = list(items), 1.0 if self.scores is None else self.policy.diversity
        scores, pairs = self.relevance[items].sum(), self.distances[np.ix_(items, items)].sum() / 2
        if self.policy.k is not None:
            scores, pairs = scores / len(items), pairs / max(len(items) * (len(items) - 1) / 2, 1)
        return (1 - diversity) * scores + diversity * pairs

    def obeys(self, items):
        return all(self.keeps(rule, list(items)) for rule in self.policy.rules)

    def keeps(self, rule, items):
        if isinstance(rule, Cap | Quota):
            counts = Counter(value for item in items for value in values_of(self.attributes[rule.by][item]))
            if isinstance(rule, Quota):
                return counts[rule.value] >= rule.at_least
            return all(count <= rule.at_most for value, count in counts.items() if rule.value in (None, value))
        if isinstance(rule, Budget):
            total = round(sum(self.attributes[rule.of][item] for item in items), 9)
            return (rule.at_most is None or total <= rule.at_most) and (rule.at_least is None or total >= rule.at_least)
        if isinstance(rule, Pin):
            return set(np.flatnonzero(self.attributes[rule.where])) <= set(items)
        if isinstance(rule, Apart):
            return all(self.raw[pair] >= rule.at_least - 1e-12 for pair in combinations(items, 2))
        if isinstance(rule, Slots):
            slots = sorted(set().union(*self.attributes[rule.by]))
            fits = np.array([[slot in self.attributes[rule.by][item] for slot in slots] for item in items], int)
            return fits[linear_sum_assignment(fits, maximize=True)].sum() == len(items)
        return rule.is_independent(items)

    def best(self):
        """The optimum and its length, or (None, 0)."""
        found = []
        for length in range(min(self.policy.k or len(self.raw), len(self.raw)), 0, -1):
            lists = filter(self.obeys, combinations(range(len(self.raw)), length))
            found += [(self.objective(items), length) for items in lists]
            if found and self.policy.k is not None:
                break
        return max(found, default=(None, 0))


def graphic(edges):
    def is_forest(items):
        root = {}

        def find(vertex):
            while vertex in root:
                vertex = root[vertex]
            return vertex

        for item in items:
            first, second = map(find, edges[item])
            if first == second:
                return False
            root[first] = second
        return True

    return Matroid(is_forest)


def linear(vectors):
    return Matroid(lambda items: np.linalg.matrix_rank(vectors[items]) == len(items))


def random_distance(random, name):
    transform = random.choice([None, None, None, "ratio", "log", "exp", "power"])
    param = {"exp": random.uniform(0.5, 8), "power": random.uniform(0.5, 1)}.get(transform)
    return Distance(name, transform=transform, param=param, p=1.5 if name == "minkowski" else None)


def random_features(random, name, size):
    if name in ("hamming", "jaccard", "dice", "russellrao"):
        return random.random((size, 8)) < 0.4
    if name == "precomputed" and random.random() < 0.5:
        return squareform(random.integers(0, 10, size * (size - 1) // 2).astype(float))  # seldom of negative type
    points = random.normal(size=(size, random.integers(2, 7)))
    if random.random() < 0.3:
        points = points[random.integers(0, size // 2, size)]  # duplicates
    return squareform(pdist(points)) if name == "precomputed" else points


def random_attributes(random, size):
    brand = random.integers(0, 5, size)
    return {
        "brand": [None if random.random() < 0.1 else f"b{code}" for code in brand],
        "maker": (brand // 2).tolist(),
        "colour": random.integers(0, 3, size).tolist(),
        "tags": [random.choice(5, random.integers(0, 3)).tolist() for _ in range(size)],
        "slots": [random.choice(5, random.integers(1, 3), replace=False).tolist() for _ in range(size)],
        "price": np.round(random.lognormal(1, 0.7, size), 1).tolist(),
        "margin": random.integers(-5, 6, size).tolist(),
        "pinned": (random.random(size) < 0.12).tolist(),
    }


RULE_MAKERS = {
    "brand cap": lambda random, case: Cap("brand", random.integers(1, 3)),
    "maker cap": lambda random, case: Cap("maker", random.integers(1, 4)),
    "maker quota": lambda random, case: Quota("maker", random.integers(0, 3), random.integers(1, 3)),
    "pin": lambda random, case: Pin("pinned"),
    "colour cap": lambda random, case: Cap("colour", random.integers(0, 3), value=random.choice([None, 1])),
    "colour quota": lambda random, case: Quota("colour", random.integers(0, 3), random.integers(1, 4)),
    "tag cap": lambda random, case: Cap("tags", random.integers(1, 3)),
    "tag quota": lambda random, case: Quota("tags", random.integers(0, 5), 1),
    "budget": lambda random, case: Budget("price", at_most=round(random.uniform(4, 16), 1)),
    "band": lambda random, case: Budget("margin", at_least=random.integers(-2, 4), at_most=random.integers(3, 6)),
    "apart": lambda random, case: Apart(np.quantile(squareform(case.raw), random.uniform(0.05, 0.4))),
    "slots": lambda random, case: Slots("slots"),
    "graphic": lambda random, case: graphic(random.integers(0, 6, (len(case.raw), 2)).tolist()),
    "linear": lambda random, case: linear(random.integers(0, 2, (len(case.raw), 4))),
}
NESTED = ("brand cap", "maker cap", "maker quota", "pin")


def random_case(seed, rule_kinds=tuple(RULE_MAKERS), most_rules=3, **settings):
    """A small problem; seeds take the distances in turn."""
    random, name = np.random.default_rng(seed), DISTANCES[seed % len(DISTANCES)]
    size = int(random.integers(7, 12))
    scores = [None, random.normal(size=size), random.integers(0, 3, size).astype(float)][random.choice([0, 1, 1, 2])]
    policy = {
        "k": int(random.integers(1, 7)),
        "diversity": float(random.choice([0, 0.3, 0.5, 0.8, 1])),
        "distance": random_distance(random, name),
        "score_scaling": random.choice(["minmax", "minmax", "none"]).item(),
    }
    case = Case(
        random_features(random, name, size), Policy(**policy | settings), scores, random_attributes(random, size)
    )
    kinds = random.choice(rule_kinds, random.integers(0, most_rules + 1)) if most_rules else []
    return case.with_policy(rules=[RULE_MAKERS[kind](random, case) for kind in kinds])


def check_against_enumeration(case):
    """Assert every promise of a result, and return its share of the optimum where that means something."""
    result, (optimum, length) = case.select(), case.best()
    if optimum is None:
        assert result.status == "infeasible"
        assert (len(result.indices), result.objective, result.upper_bound) == (0, None, None)
        assert any(repr(rule) in result.note for rule in case.policy.rules)
        return None
    items, slack = result.indices.tolist(), 1e-12 * max(1, abs(optimum))
    assert len(set(items)) == len(items) > 0
    assert case.obeys(items)
    assert case.policy.k is None or len(items) == length
    assert abs(result.objective - case.objective(items)) <= 1000 * slack
    assert result.upper_bound >= optimum - slack
    assert result.status == ("optimal" if result.gap <= 1e-6 else "bounded")
    assert result.status == "bounded" or result.objective >= optimum - 1e-6 * abs(optimum) - slack
    if case.policy.k is not None and length < min(case.policy.k, len(case.raw)):
        assert any(repr(rule) in result.note for rule in case.policy.rules)
    if case.policy.exact and case.policy.max_nodes > 1000 and abs(optimum) > 1e-9:
        assert result.status == "optimal"
    return result.objective / optimum if optimum > 1e-9 and case.relevance.min() >= 0 else None

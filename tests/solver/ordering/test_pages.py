"""Spacings, placed pins and `order`, against the enumeration of sets and of their orders."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from msdcore import Cap, Pin, Policy, PolicyError, Slots, Spacing, policy_from_dict, policy_to_dict, select
from msdcore.core.ordering.search import UNDECIDED
from msdcore.solver.ordering import constraint
from tests.solver.reference import Case, check_against_enumeration, random_case, values_of

pytestmark = pytest.mark.filterwarnings("ignore:.*no item has the value")


class Page(Case):
    """A list obeys its rules only if some order of it does."""

    def __post_init__(self):
        super().__post_init__()
        self.first_order = cache(self._first_order)

    def by_score(self, items):
        return sorted(items, key=lambda item: (0 if self.scores is None else -self.scores[item], item))

    def keeps(self, rule, items):
        if isinstance(rule, Spacing):
            return self.first_order(tuple(self.by_score(items))) is not None
        return super().keeps(rule, items)

    def is_in_order(self, order):
        for rule in self.policy.rules:
            if isinstance(rule, Pin) and rule.at:
                pinned = tuple(item for item in self.by_score(order) if self.attributes[rule.where][item])
                if tuple(order[min(rule.at - 1, len(order) - len(pinned)) :][: len(pinned)]) != pinned:
                    return False
            for start in range(len(order) if isinstance(rule, Spacing) else 0):
                cells = (self.attributes[rule.by][item] for item in order[start : start + rule.window])
                if max(Counter(v for cell in cells for v in values_of(cell)).values(), default=0) > rule.at_most:
                    return False
        return True

    def _first_order(self, asked):
        return next(filter(self.is_in_order, permutations(asked)), None)


def random_page(seed, columns=("maker", "colour", "brand", "tags"), most_spacings=2, most_rules=2, **settings):
    case, random = random_case(seed, most_rules=most_rules, **settings), np.random.default_rng([seed, 1])
    size = 7 if case.policy.k is None else min(len(case.raw), 9)
    attributes = {name: cells[:size] for name, cells in case.attributes.items()}
    attributes["tags"] = [random.choice(5, random.integers(0, 4)).tolist() for _ in range(size)]
    attributes["sponsored"] = (random.random(size) < 0.2).tolist()
    rules = [
        Spacing(random.choice(columns).item(), int(random.choice([1, 1, 1, 2])), int(random.integers(2, 5)))
        for _ in range(random.integers(1, most_spacings + 1))
    ]
    rules += [Pin("sponsored", at=int(random.integers(1, 7)))] * (most_spacings > 1 and random.random() < 0.4)
    k = case.policy.k and int(random.integers(3, 6))
    features = case.features[:size, :size] if case.policy.terms[0].name == "precomputed" else case.features[:size]
    scores = None if case.scores is None else case.scores[:size]
    return Page(features, replace(case.policy, k=k, rules=[*case.policy.rules, *rules]), scores, attributes)


def check(page):
    share, order = check_against_enumeration(page), tuple(page.select().indices.tolist())
    assert order == page.first_order(tuple(page.by_score(order)))
    return share


def mean_share(pages):
    return np.mean([share for share in map(check, pages) if share is not None])


def test_one_spacing_on_a_plain_column():
    assert mean_share(random_page(seed, ("maker", "colour", "brand"), 1, 0) for seed in range(90)) >= 0.995


def test_mixes_with_arrays_pins_and_other_rules():
    assert mean_share(random_page(seed) for seed in range(100, 230)) >= 0.99


def test_exact_lists_are_the_best():
    assert mean_share(random_page(seed, exact=True) for seed in range(300, 430)) == pytest.approx(1, abs=1e-7)


def test_exact_lists_of_free_length_are_the_best():
    pages = (random_page(seed, most_rules=1, k=None, exact=True) for seed in range(500, 512))
    assert mean_share(pages) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("patience", [0, 3])
def test_a_search_that_reaches_its_limit_claims_nothing(monkeypatch, patience):
    search = constraint._search

    def impatient(counts, spacings, ranks, length, limit):
        return search(counts, spacings, ranks, length, limit) if len(ranks) <= patience else UNDECIDED

    monkeypatch.setattr(constraint, "_search", impatient)
    doubts = 0
    for seed in range(600, 620):
        page = random_page(seed, ("tags", "colour", "brand"), 3, 0, exact=True)
        result, (optimum, length) = page.select(), page.best()
        assert page.is_in_order(result.indices.tolist())
        if result.status == "unresolved" or "may exist" in (result.note or ""):
            doubts += 1
            continue
        assert len(result.indices) == length
        assert optimum is None or result.upper_bound >= optimum - 1e-9
    assert doubts > 0


def test_keep_gives_the_best_spaced_list_above_its_floor():
    for seed in range(900, 940):
        page = random_page(seed, most_rules=1, exact=True)
        top, length = page.with_policy(diversity=0).best()
        if page.scores is None or not length:
            continue
        page = page.with_policy(keep=0.8, diversity=1)
        floor, result = top - 0.2 * abs(top) - 1e-12, page.select()
        lists = [items for items in combinations(range(len(page.raw)), length) if page.obeys(items)]
        best = max(page.objective(items) for items in lists if page.relevance[list(items)].mean() >= floor)
        assert page.is_in_order(result.indices.tolist())
        assert result.relevance >= floor
        assert result.objective == pytest.approx(best, rel=1e-6, abs=1e-9)


def test_a_soft_cap_gives_way_by_the_least_that_a_spaced_list_needs():
    gave = 0
    for seed in range(700, 740):
        page = random_page(seed, most_rules=0, exact=True)
        hard, length = list(page.policy.rules), page.best()[1]
        result = page.with_policy(rules=[*hard, Cap("colour", 1, soft=True)]).select()
        assert len(result.indices) == length
        assert page.is_in_order(result.indices.tolist())
        for give in range(6 if length else 0):
            optimum, reached = page.with_policy(rules=[*hard, Cap("colour", 1 + give)]).best()
            if reached == length:
                assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-9)
                gave += give > 0
                break
    assert gave > 10


def test_spread_orders_the_same_items_and_keeps_the_rules():
    moved = 0
    for seed in range(800, 870):
        page = random_page(seed, ("brand",), most_rules=1).with_policy(k=7)
        plain, spread = page.select(), page.with_policy(order="spread").select()
        assert sorted(spread.indices) == sorted(plain.indices)
        assert (spread.objective, spread.upper_bound, spread.note) == (plain.objective, plain.upper_bound, plain.note)
        assert page.is_in_order(spread.indices.tolist())
        if plain.slots:
            assert dict(zip(spread.indices, spread.slots, strict=True)) == dict(
                zip(plain.indices, plain.slots, strict=True)
            )
        moved += spread.indices.tolist() != plain.indices.tolist()
    assert moved > 10


def plain_spread(relevance, distances):
    """The documented method, for items that come best first."""
    discounts = 1 / np.log2(np.arange(len(relevance)) + 2)
    heads = [[0, *rest] for rest in combinations(range(1, min(len(relevance), 16)), min(len(relevance), 4) - 1)]
    smallest = np.array([min((distances[pair] for pair in combinations(head, 2)), default=0) for head in heads])
    for weight in 30 * 0.6 ** np.arange(12) * relevance.mean() / distances[0].mean():
        order = list(heads[(relevance[heads].sum(axis=1) + weight * smallest).argmax()])
        while len(order) < len(relevance):
            keys = relevance + weight / 30 * distances[order[-1]]
            keys[order] = -np.inf
            order.append(int(keys.argmax()))
        if relevance[order] @ discounts >= 0.965 * relevance @ discounts:
            return order
    return list(range(len(relevance)))


@pytest.mark.parametrize(("k", "seeds"), [(1, 1), (3, 3), (12, 30), (25, 5), (1030, 1)])
def test_spread_follows_its_plain_reference(k, seeds):
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        features, scores = random.normal(size=(k + 5, 4)), random.random(k + 5)
        policy = Policy(k, diversity=0, score_scaling="none")
        plain, spread = (select(features, replace(policy, order=order), scores) for order in ("score", "spread"))
        distances = cdist(features[plain.indices], features[plain.indices], "cosine") + 1e-300
        assert spread.indices.tolist() == plain.indices[plain_spread(plain.scores, distances)].tolist()
        assert spread.scores.tolist() == scores[spread.indices].tolist()


def test_a_pin_takes_its_rank_and_its_slot_moves_with_it():
    attributes = {"ad": [False, False, False, False, True], "slots": list("abcde")}
    for at, expected in [(1, [4, 0, 1]), (2, [0, 4, 1]), (9, [0, 1, 4])]:
        policy = Policy(3, diversity=0, rules=[Pin("ad", at=at), Slots("slots")])
        result = select(np.eye(5), policy, [5, 4, 3, 2, 1], attributes)
        assert (result.indices.tolist(), result.slots) == (expected, tuple("abcde"[item] for item in expected))


def test_notes_name_the_rules_that_clash():
    attributes = {"brand": list("aaaab"), "ad": [True, True, False, False, False]}
    short = select(np.eye(5), Policy(5, rules=[Cap("brand", 9), Spacing("brand")]), None, attributes)
    assert short.note == "The list has 3 items instead of 5: it is cut short by Spacing(by='brand')."
    none = select(np.eye(5), Policy(5, rules=[Pin("ad", at=1), Spacing("brand")]), None, attributes)
    assert none.status == "infeasible"
    assert "Pin(where='ad', at=1) and Spacing(by='brand') together" in none.note


def test_a_long_list_is_spaced():
    random = np.random.default_rng(0)
    brands = np.minimum(random.geometric(0.4, 900), 8)
    policy = Policy(301, rules=[Spacing("brand", window=4)], order="spread")
    result = select(random.normal(size=(900, 4)), policy, random.random(900), {"brand": brands})
    assert len(result.indices) == 301
    assert all(len(set(brands[result.indices[start : start + 4]])) == 4 for start in range(298))


def test_settings_pass_through_a_config():
    settings = {
        "k": 5,
        "order": "spread",
        "rules": [{"spacing": {"by": "b", "window": 3}}, {"pin": {"where": "p", "at": 2}}],
    }
    assert policy_from_dict(settings) == Policy(5, rules=[Spacing("b", window=3), Pin("p", at=2)], order="spread")
    assert policy_to_dict(policy_from_dict(settings)) == settings


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Spacing("b", at_most=0), "at_most must be"),
        (lambda: Spacing("b", window=1.5), "window must be"),
        (lambda: Pin("p", at=0), "at must be"),
        (lambda: Policy(5, order="sprad"), "spread"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(PolicyError, match=message):
        make()

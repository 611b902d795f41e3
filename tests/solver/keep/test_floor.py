"""`keep`, the self-scaling exp and the trivial bound, against all the lists of small seeded cases."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from msdcore import Cap, Distance, InputError, Policy, PolicyError, policy_from_dict, policy_to_dict, select
from msdcore.core.side_rows import fill_usage
from msdcore.solver.figures import highest_sum
from msdcore.solver.keep.floor import reachable_items, surpluses, with_floor_row
from tests.solver.parts import small_slices
from tests.solver.reference import RULE_MAKERS, Case, random_case


def kept_case(seed, kinds, **settings):
    case, random = random_case(seed, kinds, **settings), np.random.default_rng(seed)
    case = replace(case, scores=random.normal(size=len(case.raw)) if case.scores is None else case.scores)
    term = case.policy.terms[0]
    self_scaling = replace(term, transform="exp", param=None)
    keep, diversity = random.choice([0.3, 0.8, 0.95, 1.0]), random.choice([1.0, 1.0, 0.5])
    return case.with_policy(keep=keep, diversity=diversity, distance=term if seed % 3 == 0 else self_scaling)


def check_kept(case):
    """Assert every promise of a list under `keep`, and return whether it is the best."""
    result, first = case.select(), case.with_policy(keep=None, diversity=0).select()
    assert (len(result.indices), result.note) == (len(first.indices), first.note)
    if not len(first.indices):
        assert result.status == first.status
        return True
    floor, items = first.relevance - (1 - case.policy.keep) * abs(first.relevance), result.indices.tolist()
    lists = [other for other in combinations(range(len(case.raw)), len(items)) if case.obeys(other)]
    lists = [other for other in lists if case.relevance[list(other)].mean() >= floor - 1e-14]
    optimum = max(map(case.objective, lists))
    assert case.obeys(items)
    assert case.relevance[items].mean() >= floor - 1e-12
    assert result.objective == pytest.approx(case.objective(items), abs=1e-9)
    assert result.upper_bound >= optimum - 1e-9 * abs(optimum) - 1e-12
    if result.status == "optimal":
        assert result.objective >= optimum - 1e-6 * abs(optimum) - 1e-12
    return result.status == "optimal"


@pytest.mark.parametrize("kind", RULE_MAKERS)
def test_with_each_kind_of_rule(kind):
    assert np.mean([check_kept(kept_case(seed, (kind,), most_rules=2)) for seed in range(33)]) >= 0.9


def test_with_mixes_of_rules():
    assert np.mean([check_kept(kept_case(seed, tuple(RULE_MAKERS))) for seed in range(100, 320)]) >= 0.97


def test_exact_proves_every_list():
    assert all(check_kept(kept_case(seed, tuple(RULE_MAKERS), exact=True)) for seed in range(400, 510))


@pytest.mark.parametrize("max_nodes", [0, 1, 7])
def test_a_search_that_is_cut_off_keeps_a_true_bound(max_nodes):
    proven = [check_kept(kept_case(seed, tuple(RULE_MAKERS), max_nodes=max_nodes)) for seed in range(600, 666)]
    assert not all(proven)


@pytest.mark.parametrize("distance", ["jaccard", Distance("jaccard")], ids=["exp", "plain"])
def test_among_equally_varied_lists_the_more_relevant_wins(distance):
    for seed in range(30):
        random = np.random.default_rng(seed)
        features = np.eye(4, dtype=bool)[random.integers(0, 4, 12)]
        case = Case(features, Policy(k=3, keep=0.2, distance=distance), random.random(12), {})
        floor = 0.2 * np.sort(case.relevance)[-3:].mean()
        lists = [items for items in map(list, combinations(range(12), 3)) if case.relevance[items].mean() >= floor]
        best = max(lists, key=lambda items: (round(case.objective(items), 9), case.relevance[items].sum()))
        assert sorted(case.select().indices) == best


def test_a_soft_rule_gives_way_no_further_than_without_keep():
    random = np.random.default_rng(0)
    features, scores, brands = random.normal(size=(30, 4)), random.random(30), np.arange(30) % 3
    result = select(features, Policy(k=6, keep=0.7, rules=[Cap("brand", 1, soft=True)]), scores, {"brand": brands})
    assert np.bincount(brands[result.indices]).tolist() == [2, 2, 2]
    assert "gave way by 1" in result.note


def test_identical_items_give_the_top_k_and_no_gap():
    result = select(np.ones((60, 3)), Policy(k=10, keep=0.5), np.arange(60.0))
    assert (result.indices.tolist(), result.status) == (list(range(59, 49, -1)), "optimal")


def test_the_self_scaling_exp_ignores_the_size_of_the_distances():
    random = np.random.default_rng(1)
    features, scores = random.normal(size=(80, 5)), random.random(80)
    policy = Policy(k=5, keep=0.9, distance=Distance("euclidean", transform="exp", scale=1.0))
    small, large = (select(features * factor, policy, scores) for factor in (1e-3, 1e3))
    assert small.indices.tolist() == large.indices.tolist()
    assert small.objective == pytest.approx(large.objective)


@pytest.mark.parametrize("seed", range(8))
def test_no_bound_is_above_the_trivial_one_and_exact_closes_the_gap_under_exp(seed):
    random = np.random.default_rng(seed)
    policy = Policy(k=4, diversity=0.99, distance=Distance(transform="exp", param=10.0))
    case = Case(random.normal(size=(22, 6)), policy, random.random(22), {})
    assert case.select().upper_bound <= 0.01 * np.sort(case.relevance)[-4:].mean() + 0.99
    proven = case.with_policy(exact=True).select()
    assert (proven.status, proven.objective) == ("optimal", pytest.approx(case.best()[0]))


def test_the_defaults_that_keep_brings():
    assert (Policy(k=3).diversity, Policy(k=3, keep=0.9).diversity, Policy(3, 0.3, keep=0.9).diversity) == (0.3, 1, 0.3)
    assert Policy(k=3, keep=0.9).terms == (Distance(transform="exp"),)
    blend = Policy(k=3, keep=0.9, distance=["jaccard", Distance("cosine")])
    assert blend.terms == (Distance("jaccard", transform="exp"), Distance("cosine"))
    assert repr(Policy(k=3, keep=0.9)) == "Policy(k=3, keep=0.9)"
    for policy in (blend, Policy(k=3, keep=0.9), Policy(3, 0.3, keep=0.9), Policy(3, 1.0)):
        assert policy_from_dict(policy_to_dict(policy)) == policy


def test_keep_needs_a_share_a_k_and_scores():
    for settings in ({"k": 3, "keep": 95}, {"k": 3, "keep": 0}, {"k": None, "keep": 0.9}):
        with pytest.raises(PolicyError, match="keep"):
            Policy(**settings)
    with pytest.raises(InputError, match=r"keep .* needs scores"):
        select(np.eye(4), Policy(k=2, keep=0.9))


def test_the_small_kernels_against_plain_numpy():
    for case, _, formulation, lists in small_slices(range(30), ("budget", "tag cap")):
        k, start = case.policy.k, lists[0]
        floor = case.relevance @ start / k
        surplus, order = surpluses(case.relevance, floor), np.argsort(-case.relevance, kind="stable")
        assert highest_sum(case.relevance, k) == pytest.approx(case.relevance[order[:k]].sum())
        others = case.relevance[order[: k - 1]].sum()
        expected = order[case.relevance[order] + others >= k * floor - 1e-12]
        assert reachable_items(surplus, k, start).tolist() == expected.tolist()
        rows = with_floor_row(formulation.side, surplus)
        for x in lists:
            assert (fill_usage(rows, x, np.empty(len(rows.limits))) == 0) == (case.relevance @ x >= k * floor - 1e-12)

"""A search that sees a few items at a time, against a search through every list."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.datasets import movie_factors
from msdcore import Apart, Budget, Cap, Pin, Policy, Quota, Slots
from msdcore.result import FIGURES, STATUSES
from msdcore.solver.column_generation.master import Effort, generate_columns
from msdcore.solver.notes import NOT_RULED_OUT
from msdcore.solver.settings import Settings
from tests.solver.catalogs import Case, generated_case, longest_lists, objective_of

# Pools of four or five items, and never the whole catalog for want of a proof: pricing has to do all the work.
FRUGAL = Effort(spare_items=1, items_a_place=1, whole_if_unproven=0)


def search(case, effort=FRUGAL, view=None):
    (lists,) = generate_columns(Settings.of(case.policy), [view or case.view()], effort)
    figures = dict(zip(FIGURES, lists.figures[0], strict=True))
    found = {"items": lists.chosen.tolist(), "status": STATUSES[lists.status[0]], "note": lists.notes[0] or ""}
    assert "solver failed" not in found["note"]
    return found | figures | {"eligible": lists.eligible[0]}


def share_of_optimum(case, effort):
    """Check every claim of a result against enumeration. None where it claims to have no answer."""
    found, lists = search(case, effort), longest_lists(case)
    if found["status"] in ("infeasible", "unresolved"):
        assert found["status"] == "unresolved" or not lists
        return None if lists else 1.0
    items = tuple(sorted(found["items"]))
    if len(items) < len(next(iter(lists))):
        assert NOT_RULED_OUT in found["note"]
        return None
    give, objective = lists[items], objective_of(case)
    assert ("gave way" in found["note"]) == any(give)
    if sum(give) > min(map(sum, lists.values())):
        assert "bends the soft rules less may exist" in found["note"]
        return None
    best = max(objective(other) for other, bent in lists.items() if all(map(np.less_equal, bent, give)))
    assert found["objective"] == pytest.approx(objective(items), abs=1e-9)
    assert found["upper_bound"] >= best - 1e-13
    assert found["status"] != "optimal" or found["objective"] >= best * (1 - 1e-6)
    return found["objective"] / best if best else 1.0


def test_lists_bounds_and_claims_hold_against_enumeration():
    shares = [share_of_optimum(generated_case(seed, 22, 3), FRUGAL) for seed in range(240)]
    assert shares.count(None) <= 4
    assert np.mean([share for share in shares if share is not None]) >= 0.995


@pytest.mark.parametrize("rounds", [2, 3])
def test_stopping_early_leaves_a_valid_bound(rounds):
    for seed in range(300, 360):
        share_of_optimum(generated_case(seed, 22, 3), replace(FRUGAL, rounds=rounds))


def test_fewer_rounds_give_a_wider_bound():
    case = generated_case(20, 3000, 10, with_rules=False)
    early, late = search(case, replace(FRUGAL, rounds=2)), search(case)
    assert early["upper_bound"] > late["upper_bound"] * 1.001 > case.select().objective


def test_exact_proves_the_best_list_of_the_whole_catalog():
    proven = 0
    for seed in range(400, 448):
        case = generated_case(seed, 150, 4, with_rules=seed % 2 == 0, exact=True, max_nodes=200)
        rules = [rule for rule in case.policy.rules if not isinstance(rule, Apart)]
        policy = replace(case.policy, diversity=0.4, rules=rules)
        case = case._replace(policy=policy, scores=np.random.default_rng(seed).normal(size=150))
        found, whole = search(case, Effort(spare_items=10, items_a_place=2)), case.select()
        assert (found["status"] == "infeasible") == (whole.status == "infeasible")
        if whole.objective is not None:
            assert len(found["items"]) == len(whole.indices)
            assert found["upper_bound"] >= whole.objective
            assert found["status"] != "optimal" or found["objective"] >= whole.objective * (1 - 1e-6)
        proven += found["status"] == whole.status
    assert proven >= 45


@pytest.mark.long
@pytest.mark.usefixtures("data")
def test_every_real_list_matches_select_over_all_unseen_films():
    factors, policy, gaps = movie_factors(), Policy(k=20, diversity=0.6), []
    usable = np.flatnonzero(factors.items.any(axis=1))
    films = factors.items[usable].astype(np.float64)
    everything = Case(policy, films, None, {}).view()
    for user in range(0, 2500, 25):
        seen, scores = np.isin(usable, factors.seen[user].indices), films @ factors.users[user]
        whole = Case(policy, films[~seen], scores[~seen], {})
        found = search(whole, Effort(), everything._replace(scores=scores, barred=np.flatnonzero(seen)))
        best = whole.select().objective
        assert not seen[found["items"]].any()
        assert found["upper_bound"] >= best
        assert found["objective"] >= 0.999 * best
        gaps.append(found["gap"])
    assert np.mean(gaps) < 0.01


def ranked_catalog(rules, k=6, size=30_000, **columns):
    """Too large to be fetched whole. Scores fall with position, so a first pool holds none of the late items."""
    features = np.random.default_rng(1).normal(size=(size, 4))
    columns = {name: make(np.arange(size)).tolist() for name, make in columns.items()}
    return Case(Policy(k, 0.2, rules=rules), features, -np.arange(size, dtype=float), columns)


def test_a_list_is_filled_from_far_down_when_two_caps_cross():
    case = ranked_catalog(
        [Cap("brand", 1), Cap("colour", 1)],
        brand=lambda row: np.where(row < 29_990, np.where(row % 2, row, 0), row),
        colour=lambda row: np.where(row < 29_990, np.where(row % 2, 0, row), row),
    )
    found = search(case, Effort())
    assert len(found["items"]) == 6
    assert sum(item >= 29_990 for item in found["items"]) == 4


def test_a_soft_quota_holds_when_only_a_cheap_rare_item_lets_it():
    case = ranked_catalog(
        [Quota("brand", 1, 1, soft=True), Budget("price", at_most=10)],
        brand=lambda row: row % 2,
        price=lambda row: np.where(row % 2, np.where(row == 29_999, 5, 50), 1),
    )
    found = search(case, Effort())
    assert 29_999 in found["items"]
    assert not found["note"]


@pytest.mark.parametrize(
    ("rule", "length"),
    [
        (Cap("kind", 1), 3),
        (Slots("kind"), 3),
        (Budget("price", at_most=9), 4),
        (Quota("kind", 7, 1), 0),
        (Pin("pin"), 0),
    ],
    ids=repr,
)
def test_a_short_or_missing_list_is_proven_for_the_whole_catalog_and_names_its_rule(rule, length):
    columns = {"kind": lambda row: row // 10_000, "price": lambda row: 2 + row % 7, "pin": lambda row: row % 9 == 0}
    found = search(ranked_catalog([Cap("brand", 2), rule], brand=lambda row: row % 5000, **columns), Effort())
    assert len(found["items"]) == length
    assert found["status"] == "infeasible" or length
    assert repr(rule) in found["note"]
    assert "brand" not in found["note"]
    assert NOT_RULED_OUT not in found["note"]


def test_what_cannot_be_proven_is_not_claimed():
    odd_total = ranked_catalog([Budget("price", at_least=7, at_most=7)], price=lambda row: 2 + 2 * (row % 2))
    assert search(odd_total)["status"] == "unresolved"
    brief = replace(FRUGAL, rounds=5)
    three_directions = np.eye(3)[np.arange(600) // 200]
    crowded = search(ranked_catalog([Apart(0.5)], k=4, size=600)._replace(features=three_directions), brief)
    assert len(crowded["items"]) == 3
    assert NOT_RULED_OUT in crowded["note"]


@pytest.mark.parametrize("change", [{"shortlist": 40}, {"k": None, "rules": [Cap("brand", 1)]}])
def test_a_shortlist_or_an_open_length_gives_exactly_what_select_does(change):
    case = generated_case(2, 600, 5, with_rules=False)
    case = case._replace(policy=replace(case.policy, **{"rules": [Pin("pinned")], **change}))
    found, whole = search(case), case.select()
    assert (found["items"], found["upper_bound"]) == (whole.indices.tolist(), whole.upper_bound)


def test_an_open_length_over_too_many_items_is_refused_by_a_stated_limit():
    found = search(ranked_catalog([], k=None, size=500), Effort(whole_without_k=499))
    assert found["status"] == "unresolved"
    assert "the limit is 499. Set k or shortlist." in found["note"]


def test_no_diversity_gives_the_top_k_with_ties_by_position():
    case = Case(Policy(k=5, diversity=0), np.ones((900, 2)), np.arange(900) // 300.0, {})
    found = search(case)
    assert (found["items"], found["status"]) == ([600, 601, 602, 603, 604], "optimal")

"""Fixing a variable never loses a list that matters, by enumeration."""

import numpy as np

from msdcore.core.bound import dual_bound, tangent_basis
from msdcore.core.objective import iterate_at
from msdcore.solver.branch_and_bound.variable_fixing import (
    Trail,
    fix,
    fix_by_reduced_cost,
    fix_by_side_rows,
    free_back_to,
)
from tests.solver.parts import plain_value, small_slices
from tests.solver.reference import NESTED


def roots(kinds=NESTED):
    for case, objective, (tree, side, *_), lists in small_slices(range(100), kinds):
        tree, trail = tree._replace(floor=tree.floor.copy()), Trail(np.empty(20, np.int64), np.zeros(1, np.int64))
        yield case, objective, tree, side, lists, iterate_at(objective, tree, lists.mean(axis=0)), trail


def remaining(tree, lists):
    return ((tree.floor <= lists) & (lists <= tree.ceiling)).all(axis=1)


def test_an_item_can_be_fixed_exactly_where_some_list_has_it_and_freed_again():
    for _, objective, tree, _, lists, point, trail in roots():
        for item in np.flatnonzero(tree.floor == 0):
            target = float(item % 2)
            assert fix(objective, tree, point, trail, item, target) == (lists[:, item] == target).any()
            assert remaining(tree, lists).tolist() == (lists[:, item] == target).tolist()
            free_back_to(tree, trail, 0)
            assert remaining(tree, lists).all()


def test_reduced_costs_give_up_only_lists_under_the_cutoff():
    fixed = 0
    for case, objective, tree, _, lists, point, trail in roots():
        values = np.array([plain_value(case, objective, x) for x in lists])
        cutoff, bound, basis = values.max() - 1e-3, dual_bound(objective, tree, point), tangent_basis(tree, point)
        given_up = fix_by_reduced_cost(objective, tree, point, trail, basis, bound, cutoff)
        assert values[~remaining(tree, lists)].max(initial=-np.inf) <= given_up <= cutoff
        fixed += trail.size[0]
    assert fixed > 100


def test_side_rows_fix_only_items_that_no_list_has():
    fixed = 0
    for _, objective, tree, side, lists, point, trail in roots(("pin", "tag cap", "budget", "band")):
        assert fix_by_side_rows(objective, tree, side, point, trail)
        assert remaining(tree, lists).all()
        fixed += trail.size[0]
    assert fixed > 5

import numpy as np

from msdcore import Cap, Policy, Quota
from msdcore.core.matroids.counts import gather_counts
from msdcore.core.matroids.laminar import fill_loads, move_mass, room
from msdcore.core.side_rows import excess_change, fill_pressure, fill_usage, item_charges
from msdcore.rules.table import read_rules
from tests.solver.parts import all_lists, is_among, problem_of, small_slices
from tests.solver.reference import NESTED, Case, random_attributes, random_case, values_of

SIDE = ("brand cap", "colour cap", "colour quota", "tag cap", "budget", "band")


def members_of_nodes(tree):
    members = np.zeros((len(tree.parent), len(tree.leaf)))
    for item, node in enumerate(tree.leaf):
        while not members[node, item]:
            members[node, item], node = 1, tree.parent[node]
    return members


def test_counted_sets_hold_the_items_of_each_value():
    attributes, rows = random_attributes(np.random.default_rng(0), 40), np.arange(39, 5, -2)
    table, _ = read_rules([Cap("tags", 1), Quota("brand", "b1", 2), Quota("brand", "absent", 1)], attributes, 40)
    counts = gather_counts(table.arrays, rows, np.full(table.arrays.code_count, -1))
    found = [members.tolist() for members in np.split(counts.members, counts.starts[1:-1])]

    def holders(column, value):
        return [item for item, row in enumerate(rows) if value in values_of(attributes[column][row])]

    assert sorted(found[:-2]) == sorted(holders("tags", tag) for tag in range(5))
    assert found[-2:] == [holders("brand", "b1"), []]


def test_columns_are_found_to_nest_from_their_values():
    attributes = {"brand": [0, 0, 1, 1, 2, 2, 3, 3], "maker": [0, 0, 0, 0, 1, 1, 1, 1], "colour": [0, 1] * 4}

    def side_rows(*rules):
        return len(
            problem_of(Case(np.eye(8), Policy(k=3, rules=rules), None, attributes)).rules.formulation(3).side.limits
        )

    assert side_rows(Cap("brand", 1), Cap("maker", 2), Quota("maker", 1, 1)) == 0
    assert side_rows(Cap("maker", 2), Cap("colour", 2)) == 2
    assert side_rows(Cap("maker", 2), Cap("colour", 3)) == 0  # it crosses, but cannot bind


def test_the_range_of_lengths_is_exact_for_nested_rules():
    for seed in range(60):
        case = random_case(seed, NESTED)
        shortest, longest = problem_of(case).rules.length_range()
        possible = [length for length in range(1, case.policy.k + 1) if len(all_lists(case, length))]
        assert list(range(shortest, longest + 1)) == possible


def test_there_is_room_for_exactly_the_swaps_that_keep_the_rules():
    for _, _, formulation, lists in small_slices(range(60)):
        tree, x, load = formulation.tree, lists[0], np.empty(len(formulation.tree.parent))
        fill_loads(tree, x, load)
        np.testing.assert_array_equal(load, members_of_nodes(tree) @ x)
        for rising in np.flatnonzero(x == 0):
            for falling in np.flatnonzero(x):
                moved, moved_load = x.copy(), load.copy()
                move_mass(tree, moved, moved_load, rising, falling, 1.0)
                np.testing.assert_array_equal(moved_load, members_of_nodes(tree) @ moved)
                assert room(tree, x, load, rising, falling) == is_among(moved, lists)


def test_side_rows_act_as_their_dense_matrix():
    random = np.random.default_rng(0)
    sides = [formulation.side for _, _, formulation, _ in small_slices(range(80), SIDE) if len(formulation.side.limits)]
    assert len(sides) > 15
    for side in sides:
        size, used = len(side.starts) - 1, np.empty(len(side.limits))
        dense = np.zeros((len(used), size))
        dense[side.rows, np.arange(size).repeat(np.diff(side.starts))] = side.amounts
        x, multipliers, pressure = random.random(size), random.random(len(used)), np.empty(size)
        excess = np.maximum(dense @ x - side.limits, 0).sum()
        np.testing.assert_allclose([fill_usage(side, x, used), *used], [excess, *dense @ x], atol=1e-12)
        np.testing.assert_allclose(item_charges(side, multipliers), multipliers @ dense, atol=1e-12)
        fill_pressure(side, used, pressure)
        np.testing.assert_allclose(pressure, (used > side.limits) @ dense, atol=1e-12)
        swapped = np.maximum(used + dense[:, 0] - dense[:, 1] - side.limits, 0).sum()
        np.testing.assert_allclose(excess_change(side, used, 0, 1), swapped - excess, atol=1e-12)

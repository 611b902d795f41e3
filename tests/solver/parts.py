"""A case in the solver's own terms, for tests that call one step at a time."""

from itertools import combinations

import numpy as np

from msdcore.core.oracle_polytope import indicator
from msdcore.distances.points import read_points
from msdcore.distances.space import make_space
from msdcore.distances.units import group_units
from msdcore.rules.table import read_rules
from msdcore.solver.group_rules import GroupRules
from msdcore.solver.problem import Problem
from msdcore.solver.settings import Settings
from tests.solver.reference import NESTED, random_case


def problem_of(case):
    points, _ = read_points(case.policy.terms, [case.features])
    rows, scored = np.arange(len(case.raw)), case.scores is not None
    space = make_space(points, rows, group_units(points, rows, np.array([0, len(rows)]), scored=scored)[0])
    table, _ = read_rules(case.policy.rules, case.attributes, len(rows))
    rules = GroupRules.gather(table, rows, space, case.policy.k, case.relevance)
    settings = Settings.of(case.policy)
    return Problem(settings if scored else settings._replace(diversity=1.0), space, np.array(case.relevance), rules)


def all_lists(case, length):
    """Every list of that length that obeys the rules, as rows of zeros and ones."""
    size = len(case.raw)
    return np.array([indicator(items, size) for items in combinations(range(size), length) if case.obeys(items)])


def small_slices(seeds, rule_kinds=NESTED):
    """(case, objective, formulation, all its lists) for each seed whose case has a full list."""
    for seed in seeds:
        case = random_case(seed, rule_kinds)
        if len(lists := all_lists(case, case.policy.k)):
            problem = problem_of(case)
            yield case, problem.objective(case.policy.k), problem.rules.formulation(case.policy.k), lists


def plain_value(case, objective, x):
    return objective.weights @ x + objective.pair_weight * x @ case.distances @ x + objective.shift @ (x * x - x)


def plain_gradient(case, objective, x):
    return objective.weights + 2 * objective.pair_weight * case.distances @ x + objective.shift * (2 * x - 1)


def is_among(x, lists):
    return bool((lists == x).all(axis=1).any())

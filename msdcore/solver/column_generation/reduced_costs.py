"""Reduced costs: what a pool's solution proves about the items outside the pool.

The relaxation's tangent lies above the objective over the whole catalog, and its dual prices every rule. An outsider's
reduced cost is its gradient less what the rules charge it, and no list scores more than the relaxation's bound plus the
reduced_costs of its outsiders.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from msdcore.core.bound import best_basis, node_prices
from msdcore.core.formulation import unit_factor
from msdcore.core.matroids.counts import Counts
from msdcore.distances import points as codes
from msdcore.distances.points import Points
from msdcore.distances.space import make_space, transform_distances
from msdcore.distances.units import SCALE
from msdcore.solver.column_generation.shard import Shard, ShardView, stack_points, take_points
from msdcore.solver.column_generation.sums import weighted_distances
from msdcore.solver.eligibility import scale_between
from msdcore.solver.keep.floor import FLOOR_ROUNDING
from msdcore.solver.problem import Solution

_BLOCK_VALUES = 2**15  # a block of coordinates stays in the processor's cache
_BY_SQUARES = (codes.COSINE, codes.EUCLIDEAN, codes.SQEUCLIDEAN)
_LARGEST = {codes.COSINE: 2.0, codes.ANGULAR: 1.0, codes.JACCARD: 1.0, codes.DICE: 1.0, codes.RUSSELLRAO: 1.0}
_EPSILON = float(np.finfo(np.float64).eps)


class Duals(NamedTuple):
    """The rules' prices, by value and not by code, so that any shard can apply them."""

    length_price: float
    budgets: np.ndarray  # for each side of each budget, the price of one unit
    values: dict[int, list[tuple[Any, float]]]  # for each rule, what it costs to have a value
    slots: list[tuple[int, list[Any], float]]  # what it costs to have no slot but these
    unions: list[tuple[int, list[Any], float]]  # what it costs to have any of these values

    def of(self, shard: Shard) -> np.ndarray | float:
        total: Any = self.length_price
        for row in np.flatnonzero(self.budgets):
            total = total + self.budgets[row] * shard.amounts[row]
        for rule, prices in self.values.items():
            total = total + shard.membership(rule).sums(prices)
        for rule, slots, price in self.slots:
            total = total + np.where(shard.membership(rule).within(slots), price, 0.0)
        for rule, values, price in self.unions:
            total = total + np.where(shard.membership(rule).sums((value, 1.0) for value in values) > 0, price, 0.0)
        return total


class Tangent(NamedTuple):
    """An item's gradient is `item_weight` times its relevance, plus `pull_weight` times its distances to `masses`."""

    support: Points
    masses: np.ndarray
    units: np.ndarray
    item_weight: float
    pull_weight: float
    score_range: tuple[float, float] | None


def relevance_of(scores: np.ndarray, score_range: tuple[float, float] | None) -> np.ndarray:
    if score_range is None:
        return scores
    relevance = np.empty(len(scores))
    scale_between(scores, *score_range, relevance)
    return relevance


def tangent_at(
    solution: Solution, pool: Shard, units: np.ndarray, diversity: float, score_range: tuple[float, float] | None
) -> Tangent:
    length, support = solution.formulation.tree.upper[0], np.flatnonzero(solution.relaxation.point.x)
    pull_weight = 2 * diversity / (length * (length - 1)) if length > 1 else 0.0
    masses, points = solution.relaxation.point.x[support], take_points(pool.points, support)
    return Tangent(points, masses, units, (1 - diversity) / length, pull_weight, score_range)


def relaxation_duals(solution: Solution, pool: Shard) -> Duals:
    """The prices that prove the relaxation's bound."""
    formulation, gradient = solution.formulation, solution.relaxation.point.gradient
    prices = node_prices(formulation.tree, gradient, best_basis(formulation.tree, gradient))
    in_tree, set_prices = formulation.node_of > 0, np.zeros(len(formulation.node_of))
    set_prices[in_tree] = (prices - prices[formulation.tree.parent])[formulation.node_of[in_tree]]
    row_prices, budgets = (
        solution.relaxation.multipliers[: len(formulation.factors)] * formulation.factors,
        np.zeros(len(pool.table.budget_rules)),
    )
    budgets[formulation.sources[: formulation.budget_rows]] = row_prices[: formulation.budget_rows]
    set_prices[formulation.sources[formulation.budget_rows :]] = row_prices[formulation.budget_rows :]
    length = int(formulation.tree.upper[0])
    return duals_by_value(pool, formulation.counts, length, float(prices[0]), budgets, set_prices)


def with_floor_price(
    duals: Duals, tangent: Tangent, solution: Solution, relevance: np.ndarray, floor: float
) -> tuple[Duals, Tangent]:
    """Under `keep` the last row is the floor. Its price raises the worth of relevance, and the cost of a place."""
    price = solution.relaxation.multipliers[-1] * unit_factor(relevance)
    length_price = duals.length_price + price * (floor - 2 * FLOOR_ROUNDING * np.abs(relevance).max())
    return duals._replace(length_price=length_price), tangent._replace(item_weight=tangent.item_weight + price)


def duals_by_value(
    pool: Shard, counts: Counts, longest: int, length_price: float, budgets: np.ndarray, set_prices: np.ndarray
) -> Duals:
    """Name each priced set by what makes an item a member. A cut that only lists pool items costs outsiders nothing."""
    constraints = pool.table.constraints
    duals = Duals(length_price, budgets, {}, [(rule, [], np.inf) for rule in constraints.matchings], [])
    for owner in np.flatnonzero(set_prices).tolist():
        rule, price = int(counts.rule[owner]), float(set_prices[owner])
        if rule in constraints.spacings and counts.code[owner] < 0:
            if price > 0 and (union := _values_in_cut(counts, owner, *constraints.spacings[rule], longest)):
                duals.unions.append((rule, [constraints.labels[rule].values[code] for code in union], price))
        elif rule not in constraints.lazy:
            named = constraints.named_values
            value = named[rule] if rule in named else constraints.labels[rule].values[counts.code[owner]]
            duals.values.setdefault(rule, []).append((value, price))
        elif rule in constraints.matchings and price > 0:
            listed, members = pool.membership(rule), counts.members[counts.starts[owner] : counts.starts[owner + 1]]
            slots = np.unique(listed.codes[np.isin(listed.owners, members)])
            if len(slots) <= counts.upper[owner]:  # Hall's condition holds for any items that have only these slots
                duals.slots.append((rule, [constraints.labels[rule].values[slot] for slot in slots], price))
    return duals


def _values_in_cut(counts: Counts, cut: int, at_most: int, window: int, longest: int) -> list[int]:
    """The codes of the values whose union a spacing's cut is, if its limit holds for all items with such a value."""
    own, sets = at_most * (longest // window), np.split(counts.members, counts.starts[1:-1])
    owners = np.flatnonzero((counts.rule == counts.rule[cut]) & (counts.code >= 0) & (np.diff(counts.starts) > own))
    members = set(sets[cut].tolist())
    inside = [owner for owner in owners if members.issuperset(sets[owner].tolist())]
    is_union = members == {item for owner in inside for item in sets[owner].tolist()}
    return (
        counts.code[inside].tolist() if is_union and counts.upper[cut] >= own * len(inside) + longest % window else []
    )


def gradients(tangent: Tangent, view: ShardView, positions: np.ndarray) -> np.ndarray:
    """The gradient at some items, through blocks of distances between them and the support."""
    found = tangent.item_weight * relevance_of(view.scores_at(positions), tangent.score_range)
    points = view.shard.points
    step = max(_BLOCK_VALUES // max(points.dense.shape[1], 8), len(tangent.masses), 256)
    for start in range(0, len(positions) if tangent.pull_weight else 0, step):
        block = stack_points([(points, positions[start : start + step]), (tangent.support, slice(None))])
        space = make_space(block, np.arange(len(block.dense)), tangent.units)
        found[start : start + step] += tangent.pull_weight * weighted_distances(space, tangent.masses)
    return found


def gradient_ceilings(tangents: Sequence[Tangent], views: Sequence[ShardView]) -> Iterator[np.ndarray]:
    """For each of several views of one shard, a number for each item that its gradient does not exceed.

    Cosine and Euclidean distance, under any transform, are concave in the squared distance. So by Jensen's inequality
    the mean squared distance to the support gives a ceiling, and that takes one matrix product for all the views.
    """
    shard = views[0].shard
    terms = shard.points.terms
    squares = {
        place: _mean_squares(shard, place, tangents)
        for place, term in enumerate(terms)
        if term["storage"] == codes.DENSE and term["kind"] in _BY_SQUARES
    }
    for tangent, view in zip(tangents, views, strict=True):
        ceilings: Any = 0.0
        if view.scores is not None:
            ceilings = relevance_of(view.scores + view.error, tangent.score_range)
            ceilings *= tangent.item_weight
        pulls: Any = 0.0
        for place, term in enumerate(terms):
            mean_squares = next(squares[place]) if place in squares else None
            if weight := tangent.pull_weight * tangent.masses.sum() * term["weight"]:
                pull = _mean_distance_ceiling(term, tangent.units[place, SCALE], weight, mean_squares)
                pulls = pull if place == 0 else pulls + pull
        yield np.add(ceilings, pulls, out=np.empty(len(shard)))


def _mean_distance_ceiling(term: np.void, scale: float, weight: float, squares: np.ndarray | None) -> np.ndarray:
    weight *= 1 + 1e-9
    if squares is None:
        if term["kind"] not in _LARGEST:
            return np.array([weight if term["transform"] in (codes.RATIO, codes.EXP) else np.inf])
        raw = np.array([_LARGEST[term["kind"]]])
    else:
        raw = np.sqrt(squares, out=squares) if term["kind"] == codes.EUCLIDEAN else squares
        scale *= 2 if term["kind"] == codes.COSINE else 1
    if term["transform"] == codes.NO_TRANSFORM:
        weight /= scale
    else:
        transform_distances(term, scale, raw)
    raw *= weight
    return raw


def _mean_squares(shard: Shard, place: int, tangents: Sequence[Tangent]) -> Iterator[np.ndarray]:
    """Each item's mean squared distance to each support, plus all that the expanded product can have lost."""
    term = shard.points.terms[place]
    axes = slice(term["start"], term["stop"])
    vectors = shard.points.dense[:, axes]
    room = 1 + 8 * _EPSILON * (vectors.shape[1] + max(len(tangent.masses) for tangent in tangents) + 4)
    norms = room * shard.remember(("norms", place), lambda: np.einsum("ij,ij->i", vectors, vectors))
    supports = [(tangent.masses / tangent.masses.sum(), tangent.support.dense[:, axes]) for tangent in tangents]
    products = np.array([-2 * shares @ support for shares, support in supports]) @ vectors.T
    for row, (shares, support) in zip(products, supports, strict=True):
        row += norms
        row += room * (shares @ np.einsum("ij,ij->i", support, support))
        yield row

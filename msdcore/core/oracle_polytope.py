"""Theorems 4 and 5 for a matroid that is known only by its oracle. A point is held as a mixture of bases."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from msdcore.core.bound import tangent_value
from msdcore.core.matroids.laminar import Tree
from msdcore.core.matroids.oracles import Oracle
from msdcore.core.objective import Iterate, Objective, iterate_at, make_columns, transfer
from msdcore.core.relaxation import relax, slope_tolerance
from msdcore.core.rounding import cheapest_pair, gains_by_rising
from msdcore.distances.matrices import matrix_space, submatrix

Basis = frozenset[int]
Mixture = Counter[Basis]  # whole shares that sum to SHARES, so that every step is exact and every loop ends
SHARES = 2**12
_MOST_BASES = 150


def plain_tree(floor: np.ndarray, length: int) -> Tree:
    limit, nodes = np.array([float(length)]), np.zeros(len(floor), np.int64)
    return Tree(np.zeros(1, np.int64), limit, limit.copy(), nodes, floor, np.ones(len(floor)))


def indicator(items: Basis | list[int], size: int) -> np.ndarray:
    x = np.zeros(size)
    x[list(items)] = 1.0
    return x


def relax_over_matroid(objective: Objective, tree: Tree, oracle: Oracle, start: np.ndarray) -> tuple[Mixture, float]:
    """Mix the bases found so far in the best way, add the basis that the gradient asks for, and repeat.

    `tree` gives the length and the pins, and `start` is one basis. Returns the mixture and the dual bound.
    """
    bases, shares, bound = [start], np.ones(1), np.inf
    for _ in range(_MOST_BASES):
        point = iterate_at(objective, tree, shares @ np.array(bases))
        basis = _greedy_basis(tree, oracle, point.gradient)
        bound = min(bound, tangent_value(objective, point, basis))
        tolerance = slope_tolerance(objective, tree, point, 0.02)
        if point.gradient @ (basis - point.x) <= tolerance:
            break
        bases = [*(known for known, share in zip(bases, shares, strict=True) if share > 0), basis]
        shares = _best_shares(objective, np.array(bases), np.append(shares[shares > 0], 0.0), tolerance / 4)
    whole = np.diff(np.round(np.cumsum([0, *shares]) * SHARES)).astype(int)
    mixture: Mixture = Counter()
    for basis, share in zip(bases, whole.tolist(), strict=True):
        mixture[frozenset(np.flatnonzero(basis).tolist())] += share
    return +mixture, bound


def _greedy_basis(tree: Tree, oracle: Oracle, gains: np.ndarray) -> np.ndarray:
    length = int(tree.upper[0])
    basis = oracle.greedy(np.lexsort((-gains, -tree.floor)).tolist(), length)
    if len(basis) < length:
        raise oracle.broken(f"a set of {len(basis)} items cannot grow, though it accepts one of {length}")
    return indicator(basis, oracle.size)


def _best_shares(objective: Objective, bases: np.ndarray, shares: np.ndarray, tolerance: float) -> np.ndarray:
    """The best mixture is the same relaxation again, with bases as the items and a list of length one."""
    items = np.flatnonzero(bases.any(axis=0))
    used, shift = bases[:, items], objective.shift[items]
    products = used @ (objective.pair_weight * submatrix(objective.space, items) + np.diag(shift)) @ used.T
    own = products.diagonal()
    between = np.maximum(products + products.T - own - own[:, None], 0.0)
    values = used @ (objective.weights[items] - shift) + own
    mixing = Objective(values, 0.5, np.zeros(len(bases)), matrix_space(between), make_columns(len(bases)))
    simplex = plain_tree(np.zeros(len(bases)), 1)
    point = iterate_at(mixing, simplex, shares)
    relax(mixing, simplex, point, tolerance, 10_000)
    return point.x


def rounding_steps(objective: Objective, tree: Tree, oracle: Oracle, mixture: Mixture) -> Iterator[Iterate]:
    """Theorem 5. Yields the point at the start and after each step; the last is a basis.

    The chain of tight sets is refined as steps run into them. A step that a tight set stops at once loses nothing,
    and Lemma 8 holds for any chain, so no maximal one is needed in advance.
    """
    mixture = Counter(mixture)
    x = np.array(list(mixture.values())) / SHARES @ np.array([indicator(basis, oracle.size) for basis in mixture])
    point, rings = iterate_at(objective, tree, x), np.zeros(oracle.size, np.int64)
    yield point
    while len(fractional := np.flatnonzero((point.x > 0) & (point.x < 1))):
        rising, falling = cheapest_pair(objective, point.x, fractional, rings)
        if rising < 0:
            raise oracle.broken("its tight sets do not have whole weights")
        if not gains_by_rising(objective, point, rising, falling):
            rising, falling = falling, rising
        ring = fractional[rings[fractional] == rings[rising]].tolist()
        moved, tight = _push(oracle, mixture, ring, rising, falling)
        transfer(objective, tree, point, rising, falling, moved / SHARES)
        rings[tight] = rings.max() + 1
        yield point


def _push(oracle: Oracle, mixture: Mixture, ring: list[int], rising: int, falling: int) -> tuple[int, list[int]]:
    """Move all the shares that can go from `falling` to `rising`, as a maximum flow along shortest exchange paths.

    Returns how many moved and, if `falling` has some left, the part of the ring that is now tight.
    """
    moved = 0
    while any(falling in basis for basis in mixture):
        arcs = _exchange_paths(oracle, mixture, ring, rising, falling)
        if falling not in arcs:
            return moved, [rising, *arcs]
        swaps: dict[Basis, set[int]] = {}
        leaving = falling
        while leaving != rising:
            entering, basis = arcs[leaving]
            swaps.setdefault(basis, set()).update((entering, leaving))
            leaving = entering
        share = min(mixture[basis] for basis in swaps)
        for basis, changed in swaps.items():
            if not oracle.allows(basis ^ changed):
                raise oracle.broken("exchanges that it accepts one by one do not combine")
            mixture[basis] -= share
            mixture[basis ^ changed] += share
        for basis in swaps:
            if not mixture[basis]:
                del mixture[basis]
        moved += share
    return moved, []


def _exchange_paths(
    oracle: Oracle, mixture: Mixture, ring: list[int], source: int, sink: int
) -> dict[int, tuple[int, Basis]]:
    """Breadth first from `source`: for each item reached, an item that can replace it and the basis in which."""
    bases = [basis for basis, _ in mixture.most_common()]
    arcs: dict[int, tuple[int, Basis]] = {}
    queue = [source]
    for entering in queue:
        without = [basis for basis in bases if entering not in basis]
        for leaving in (sink, *ring):
            if leaving != source and leaving not in arcs:
                hosts = (basis for basis in without if leaving in basis and oracle.allows(basis ^ {entering, leaving}))
                if (host := next(hosts, None)) is not None:
                    arcs[leaving] = entering, host
                    if leaving == sink:
                        return arcs
                    queue.append(leaving)
    return arcs

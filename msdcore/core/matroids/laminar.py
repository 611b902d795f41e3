"""Caps, quotas and pins that nest: a tree of sets whose lists of one length are the bases of a matroid."""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.matroids.counts import Counts

CROSSING, IDLE = -1, -2
ROOM_TOLERANCE = 1e-11


class Tree(NamedTuple):
    """Node 0 holds every item, and parents come before their children.

    A point puts from `lower` to `upper` under each node, and from `floor` to `ceiling` on each item. `leaf` is the
    smallest node that holds an item. The root's two limits are the length of the list.
    """

    parent: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    leaf: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray


@kernel
def nest(counts: Counts, floor: np.ndarray, longest: int) -> tuple[Tree, np.ndarray]:
    """Build the tree, largest set first. Also returns each set's node, CROSSING, or IDLE if it cannot bind."""
    size, sets = len(floor), len(counts.lower)
    parent, leaf = np.zeros(sets + 1, np.int64), np.zeros(size, np.int64)
    lower, upper, node_of = np.zeros(sets + 1), np.empty(sets + 1), np.full(sets, IDLE)
    upper[0], nodes = longest, 1
    first_of_size, following = np.full(size + 1, -1), np.empty(sets, np.int64)
    for owner in range(sets - 1, -1, -1):
        members_count = counts.starts[owner + 1] - counts.starts[owner]
        if counts.lower[owner] > 0 or counts.upper[owner] < min(members_count, longest):
            following[owner], first_of_size[members_count] = first_of_size[members_count], owner
    for members_count in range(size, -1, -1):
        owner = first_of_size[members_count]
        while owner >= 0:
            members = counts.members[counts.starts[owner] : counts.starts[owner + 1]]
            home, node_of[owner] = leaf[members[0]] if members_count else 0, nodes
            for item in members:
                if leaf[item] != home:
                    node_of[owner] = CROSSING
            if node_of[owner] != CROSSING:
                parent[nodes], lower[nodes] = home, counts.lower[owner]
                upper[nodes] = min(counts.upper[owner], longest)
                for item in members:
                    leaf[item] = nodes
                nodes += 1
            owner = following[owner]
    return Tree(parent[:nodes], lower[:nodes], upper[:nodes], leaf, floor, np.ones(size)), node_of


@kernel
def length_range(tree: Tree) -> tuple[int, int]:
    """The shortest and the longest list that the tree allows; (1, 0) if it allows none."""
    need, capacity = np.zeros(len(tree.parent)), np.zeros(len(tree.parent))
    for item in range(len(tree.leaf)):
        need[tree.leaf[item]] += tree.floor[item]
        capacity[tree.leaf[item]] += tree.ceiling[item]
    for node in range(len(tree.parent) - 1, -1, -1):
        need[node], capacity[node] = max(need[node], tree.lower[node]), min(capacity[node], tree.upper[node])
        if need[node] > capacity[node]:
            return 1, 0
        if node:
            need[tree.parent[node]] += need[node]
            capacity[tree.parent[node]] += capacity[node]
    return int(need[0]), int(capacity[0])


@inner
def start_claims(tree: Tree, claimed: np.ndarray) -> None:
    """Under each node, the places that pins take and that quotas further down hold back."""
    claimed[:] = 0.0
    for item in range(len(tree.leaf)):
        if tree.floor[item] > 0:
            claimed[tree.leaf[item]] += 1
    for node in range(len(tree.parent) - 1, 0, -1):
        claimed[tree.parent[node]] += max(claimed[node], tree.lower[node])


@inner
def has_place(tree: Tree, claimed: np.ndarray, node: int) -> bool:
    """Whether one more item under `node` leaves a list that can still be completed."""
    while claimed[node] >= tree.lower[node]:
        if node == 0 or claimed[node] >= tree.upper[node]:
            return False
        node = tree.parent[node]
    return True


@inner
def claim(tree: Tree, claimed: np.ndarray, node: int) -> None:
    claimed[node] += 1
    while claimed[node] > tree.lower[node] and node > 0:
        node = tree.parent[node]
        claimed[node] += 1


@inner
def fill_loads(tree: Tree, x: np.ndarray, load: np.ndarray) -> None:
    load[:] = 0.0
    for item in range(len(x)):
        if x[item] != 0:
            load[tree.leaf[item]] += x[item]
    for node in range(len(load) - 1, 0, -1):
        load[tree.parent[node]] += load[node]


@inner
def room(tree: Tree, x: np.ndarray, load: np.ndarray, rising: int, falling: int) -> float:
    """How much mass can move from `falling` to `rising`: a walk up to the node that holds both."""
    amount = min(tree.ceiling[rising] - x[rising], x[falling] - tree.floor[falling])
    up, down = tree.leaf[rising], tree.leaf[falling]
    while up != down:
        if up > down:
            amount, up = min(amount, tree.upper[up] - load[up]), tree.parent[up]
        else:
            amount, down = min(amount, load[down] - tree.lower[down]), tree.parent[down]
    return amount


@inner
def move_mass(tree: Tree, x: np.ndarray, load: np.ndarray, rising: int, falling: int, amount: float) -> None:
    x[rising] = 1.0 if x[rising] + amount > 1 - 1e-15 else x[rising] + amount
    x[falling] = 0.0 if x[falling] - amount < 1e-15 else x[falling] - amount
    up, down = tree.leaf[rising], tree.leaf[falling]
    while up != down:
        if up > down:
            load[up] += amount
            up = tree.parent[up]
        else:
            load[down] -= amount
            down = tree.parent[down]

"""One group's search over a whole catalog: solve on a pool, ask for the items that could do better, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msdcore.core.bound import ROUNDING_ROOM
from msdcore.distances.space import make_space
from msdcore.policy import Apart, Cap, Policy, Quota, Rule, Slots, has_matrix
from msdcore.result import FIGURES, OPTIMAL_GAP
from msdcore.rules.group import GroupRules
from msdcore.solver import notes
from msdcore.solver.column_generation.farkas import Claim, Refutation, give_of, refute
from msdcore.solver.column_generation.pricing import EVERYTHING, Listed, Pricing, Request, make_offers
from msdcore.solver.column_generation.reduced_costs import dual_charges, relevance_of, tangent_at
from msdcore.solver.column_generation.shard import NO_POSITIONS, View, take_points, union
from msdcore.solver.column_generation.statistics import NOTHING, Tally, tally_view
from msdcore.solver.figures import GAP, OBJECTIVE, RELEVANCE, UPPER_BOUND, relative_gap
from msdcore.solver.general import Outcome, solve_problem
from msdcore.solver.groups import BOUNDED, EMPTY, INFEASIBLE, OPTIMAL, UNRESOLVED, Lists, solve_groups
from msdcore.solver.problem import Problem, wanted_gap

_SHARE_OF_GAP = 0.05  # outsiders may widen the pool's own gap by this much, and the search still ends
_IDLE_ROUNDS = 3
_LESS_GIVE_NOT_RULED_OUT = "The search reached its limit, so a list that bends the soft rules less may exist."


@dataclass(frozen=True)
class Effort:
    """How much work a search does. None of it changes the problem, or the validity of the bound."""

    rounds: int = 24
    spare_items: int = 100
    items_a_place: int = 5
    whole_in_doubt: int = 20_000  # a group this small is fetched whole when nothing else settles its rules
    whole_without_k: int = 250_000

    def opening(self, policy: Policy) -> int:
        """How many items are asked for first. A group with no more than these is solved whole."""
        if policy.shortlist is not None:
            return policy.shortlist
        return 0 if needs_every_item(policy) else self.spare_items + self.items_a_place * (policy.k or 0)


def needs_every_item(policy: Policy) -> bool:
    return policy.k is None or has_matrix(policy)


@dataclass
class _Found:
    """The best list so far. The bounds are for lists of its length that bend the soft rules as far as it does."""

    items: np.ndarray  # positions in the pool
    give: dict[int, int]
    figures: np.ndarray
    slots: list[Any] | None
    inside: float  # bounds the lists of pool items
    outside: float = np.inf  # bounds the lists that have an item from outside the pool
    bound: float = np.inf

    @property
    def standing(self) -> tuple[int, int, list[tuple[int, int]]]:
        """Longer is better; then less give; then firmer early rules."""
        return len(self.items), -sum(self.give.values()), [(place, -amount) for place, amount in self.give.items()]

    @property
    def value(self) -> float:
        return float(self.figures[OBJECTIVE])

    def is_closed(self, wanted: float) -> bool:
        leeway = max(_SHARE_OF_GAP * (self.inside - self.value), OPTIMAL_GAP / 100 * abs(self.inside))
        if wanted < np.inf and self.inside <= self.value + wanted * abs(self.value):
            return self.outside <= self.value + max(wanted, OPTIMAL_GAP / 2) * abs(self.value)
        return self.outside <= self.inside + leeway


class Search:
    """Send `request` to every shelf and `advance` with what comes back, until `lists` is set. It holds no items."""

    def __init__(self, policy: Policy, effort: Effort) -> None:
        self.policy, self.effort = policy, effort
        self.request = Request(effort.opening(policy), by_score=True)
        self.tally: Tally = NOTHING  # the caller adds up the shelves' tallies in the first round
        self.lists: Lists | None = None
        self.rounds = 0
        self._found: _Found | None = None
        self._ruled_out: dict[Claim, list[Rule]] = {}
        self._doubts: list[tuple[Claim, Refutation]] = []
        self._priced: tuple[float, int] | None = None  # the relaxation's bound, and the places that are not pinned
        self._idle = 0
        self._proving = False

    def advance(self, pool: View | None, moved: np.ndarray, margins: Sequence[np.ndarray]) -> None:
        """`pool` now has the items offered; its earlier item i is at `moved[i]`. It is None while it has no item."""
        self.rounds += 1
        try:
            if pool is None or (needs_every_item(self.policy) and len(pool.shelf) < self.tally.eligible):
                self._ask_for_everything()
            elif self.policy.shortlist is not None or len(pool.shelf) == self.tally.eligible:
                rows = np.arange(len(pool.shelf))
                arguments = (pool.shelf.points, pool.shelf.table, np.array([0, len(rows)]), rows, pool.shelf.rule_rows)
                self.lists = solve_groups(self.policy, *arguments, pool.scores)
            else:
                self._step(pool, moved, margins)
        except Exception as error:
            self._end_without_list(UNRESOLVED, notes.failed(error))

    def _ask_for_everything(self) -> None:
        eligible, most = self.tally.eligible, self.effort.whole_without_k
        if not eligible:
            self._end_without_list(EMPTY, notes.NOTHING_ELIGIBLE)
        elif eligible > most:
            reason = f"With k=None a group is solved whole, and this one has {eligible:,} items; the limit is {most:,}."
            self._end_without_list(UNRESOLVED, f"{reason} Set k or shortlist.")
        else:
            self.request = Request(EVERYTHING)

    def _step(self, pool: View, moved: np.ndarray, margins: Sequence[np.ndarray]) -> None:
        worth_solving = self._read_margins(moved, margins)
        last = self.rounds >= self.effort.rounds
        if not worth_solving and not self._open_claims() and (self._proving or wanted_gap(self.policy) == np.inf):
            return self._end(pool)
        problem, outcome = self._solve(pool, last)
        wants_proof = wanted_gap(self.policy) < np.inf and not self._proving
        if wants_proof and self._found is not None and (last or self._is_settled()):
            self._proving, self._idle = True, 0
            problem, outcome = self._solve(pool, last)
        self.request = Request(0) if last else self._next_request(pool, problem, outcome)
        if not (self.request.pricings or self.request.by_lot or self.request.size == EVERYTHING):
            self._end(pool)

    def _read_margins(self, moved: np.ndarray, margins: Sequence[np.ndarray]) -> bool:
        """Take what the last round proved. Returns whether any item that it sent can be in a better list."""
        for (claim, refutation), highest in zip(self._doubts, margins, strict=False):
            if refutation.holds(highest[: claim.longest]):
                self._ruled_out[claim] = refutation.rules
        if self._found is None:
            return True
        self._found.items = moved[self._found.items]
        if self._priced is None:
            return True
        (relaxed, seats), highest, found = self._priced, margins[-1], self._found
        gains = np.maximum(highest[: seats - 1], 0).sum()
        seat = self.request.pricings[-1].charges.seat
        others = relaxed + gains + ROUNDING_ROOM * (gains + np.abs(highest[:1]).sum() + abs(seat))
        with_sent = others + highest[0] if len(highest) else -np.inf
        found.bound = min(found.bound, max(found.inside, with_sent))
        found.outside = min(found.outside, others + highest[-1] if len(highest) == self.request.size else -np.inf)
        return with_sent > found.value or bool(self._doubts) or self.request.by_lot

    def _solve(self, pool: View, last: bool) -> tuple[Problem, Outcome]:
        shelf, everyone = pool.shelf, np.arange(len(pool.shelf))
        policy = self.policy
        if wanted_gap(policy) < np.inf and not self._proving:
            policy = replace(policy, exact=False, target_gap=None)
        space = make_space(shelf.points, everyone, self.tally.units(shelf.points))
        rules = GroupRules.gather(shelf.table, shelf.rule_rows, space, policy.k)
        relevance = relevance_of(pool.scores_at(everyone), self._score_range(pool))
        problem = Problem(policy, space, relevance, 1.0 if pool.scores is None else policy.diversity, rules)
        outcome = solve_problem(problem)
        self._idle += 1
        if outcome.items is not None and outcome.figures is not None:
            slots = outcome.slots and [outcome.slots[item] for item in outcome.items.tolist()]
            give = give_of(rules, outcome.items)
            new = _Found(outcome.items, give, outcome.figures, slots or None, outcome.figures[UPPER_BOUND])
            if len(new.items) == rules.floor.sum():  # the pins leave no place to an outsider
                new.outside = -np.inf
            if self._keep_better(new, last):
                return problem, outcome
        if self._found is None and outcome.items is None:
            return problem, outcome
        if self._found is not None:
            self._found.inside = np.inf
        return problem, Outcome("unresolved")

    def _keep_better(self, new: _Found, last: bool) -> bool:
        """Returns whether the new solve was of the kept list's problem. A new problem needs a round to be bounded."""
        old = self._found
        if old is None or new.standing > old.standing:
            if last:
                return False
            self._found, self._idle = new, 0
        elif new.standing < old.standing:
            return False
        elif new.value > old.value + ROUNDING_ROOM * abs(old.value):
            self._found, self._idle = replace(new, outside=old.outside, bound=old.bound), 0
        else:
            old.inside = max(new.inside, old.value)
        if found := self._found:
            found.bound = min(found.bound, max(found.inside, found.outside))
        return True

    def _score_range(self, pool: View) -> tuple[float, float] | None:
        scaled = pool.scores is not None and self.policy.score_scaling == "minmax"
        return (self.tally.lowest, self.tally.highest) if scaled else None

    def _is_settled(self) -> bool:
        """Whether more pricing is of no use. The relaxation knows little of Apart and Slots, so may never close."""
        if self._found is None or self._found.is_closed(wanted_gap(self.policy) if self._proving else np.inf):
            return True
        return self._idle >= _IDLE_ROUNDS and any(isinstance(rule, Apart | Slots) for rule in self.policy.rules)

    def _claims(self) -> tuple[Claim | None, Claim | None]:
        """What the result would assert: that no list is longer, and that none bends the soft rules less."""
        length, give = (0, 0) if self._found is None else (len(self._found.items), sum(self._found.give.values()))
        k = self.policy.k or 0
        return Claim(length + 1, k, None) if length < k else None, Claim(length, length, give - 1) if give else None

    def _open_claims(self) -> list[Claim]:
        return [claim for claim in self._claims() if claim is not None and claim not in self._ruled_out]

    def _next_request(self, pool: View, problem: Problem, outcome: Outcome) -> Request:
        shelf, rules, found = pool.shelf, problem.rules, self._found
        pins = np.flatnonzero(rules.floor).tolist()
        if crowding := [place for place, rule in rules.asked.items() if not rule.allows(pins)]:
            places = sorted([crowding[0], *shelf.table.pins])
            self._ruled_out |= {claim: [self.policy.rules[place] for place in places] for claim in self._open_claims()}
        refutations = [(claim, refute(shelf, rules, claim)) for claim in self._open_claims()]
        self._doubts = [(claim, refutation) for claim, refutation in refutations if refutation is not None]
        stuck, self._priced = len(self._doubts) < len(refutations), None
        if stuck and self._idle > 1 and (outcome.status == "unresolved" or notes.NOT_RULED_OUT in (outcome.note or "")):
            stuck = False  # the solver cannot settle even the pool, and a larger one would only take it longer
        if stuck and self.rounds > 2 and self.tally.eligible <= self.effort.whole_in_doubt:
            return Request(EVERYTHING)

        pricings = [Pricing(refutation.charges, None, 0.0) for _, refutation in self._doubts]
        if found is not None and outcome.slices and not self._is_settled():
            relaxation = outcome.slices[0].relaxation
            tangent = tangent_at(relaxation, shelf, problem.space.units, problem.diversity, self._score_range(pool))
            pricings.append(Pricing(dual_charges(relaxation, shelf), tangent, found.value - relaxation.bound))
            self._priced = relaxation.bound, len(found.items) - len(pins)
        listed = None
        if found is not None and any(isinstance(rule, Apart) for rule in self.policy.rules):
            listed = Listed(take_points(shelf.points, found.items), problem.space.units)
        count = self.effort.opening(self.policy) << min(max(self.rounds - 2, 0) + 2 * self._proving, 4)
        return Request(count, by_lot=stuck and self._idle <= _IDLE_ROUNDS, pricings=tuple(pricings), listed=listed)

    def _end(self, pool: View) -> None:
        found, (longer, firmer), k = self._found, self._claims(), self.policy.k or 0
        hard = [rule for rule in self.policy.rules if not (isinstance(rule, Cap | Quota) and rule.soft)]
        culprits = self._ruled_out.get(longer) if longer else None
        if found is None:
            if culprits is None:
                return self._end_without_list(UNRESOLVED, notes.undecided(hard))
            return self._end_without_list(INFEASIBLE, notes.clash(culprits, self.tally.eligible, k))
        remarks = []
        if longer:
            remarks.append(notes.cut_short(len(found.items), k, culprits or hard))
            remarks += [notes.NOT_RULED_OUT] * (culprits is None)
        soft = {place: rule for place, rule in enumerate(self.policy.rules) if isinstance(rule, Cap | Quota)}
        remarks += [notes.gave_way(soft[place], amount) for place, amount in found.give.items()]
        remarks += [_LESS_GIVE_NOT_RULED_OUT] * (firmer is not None and firmer not in self._ruled_out)

        figures, order = found.figures.copy(), np.argsort(-pool.scores_at(found.items), kind="stable")
        figures[UPPER_BOUND] = max(found.bound, found.value)
        figures[GAP] = relative_gap(found.value, figures[UPPER_BOUND])
        if pool.scores is None:
            figures[RELEVANCE] = np.nan
        status = OPTIMAL if figures[GAP] <= OPTIMAL_GAP else BOUNDED
        slots = found.slots and [found.slots[place] for place in order]
        self.lists = one_list(
            status, " ".join(remarks) or None, self.tally.eligible, found.items[order], figures, slots
        )

    def _end_without_list(self, status: int, note: str) -> None:
        self.lists = one_list(status, note, self.tally.eligible)


def one_list(
    status: int,
    note: str | None,
    eligible: int = 0,
    items: np.ndarray = NO_POSITIONS,
    figures: np.ndarray | None = None,
    slots: list[Any] | None = None,
) -> Lists:
    figures = np.full(len(FIGURES), np.nan) if figures is None else figures
    offsets = np.array([0, len(items)])
    return Lists(offsets, items, np.array([status], np.int8), figures[None], np.array([eligible]), [note], slots)


def search_shelf(policy: Policy, views: Sequence[View], effort: Effort) -> list[Lists]:
    """Every round for groups whose items all lie on one shelf. Each list's `chosen` are positions on it."""
    searches, pools = [Search(policy, effort) for _ in views], [NO_POSITIONS] * len(views)
    for search, view in zip(searches, views, strict=True):
        search.tally = tally_view(view, with_units=policy.shortlist is None)
    while active := [group for group, search in enumerate(searches) if search.lists is None]:
        outside = [views[group].without(pools[group]) for group in active]
        offers = make_offers(policy, [searches[group].request for group in active], outside)
        for group, offer in zip(active, offers, strict=True):
            old, pools[group] = pools[group], union(pools[group], offer.positions)
            pool = views[group].take(pools[group]) if len(pools[group]) else None
            searches[group].advance(pool, np.searchsorted(pools[group], old), offer.margins)
    done = [search.lists for search in searches if search.lists is not None]
    return [lists._replace(chosen=pool[lists.chosen]) for lists, pool in zip(done, pools, strict=True)]

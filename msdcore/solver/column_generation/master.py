"""The restricted master problem: solve on a pool, price the catalog for items that could do better, and repeat."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msdcore.core.bound import ROUNDING_ROOM
from msdcore.distances.extremes import saturates
from msdcore.distances.space import make_space
from msdcore.errors import MACHINE_FAULTS
from msdcore.result import OPTIMAL_GAP, STATUSES
from msdcore.rules import Rule
from msdcore.solver import notes
from msdcore.solver.column_generation.effort import Effort, needs_every_item
from msdcore.solver.column_generation.farkas import Claim, FarkasCertificate, farkas_certificate
from msdcore.solver.column_generation.incumbent import Incumbent
from msdcore.solver.column_generation.pricing import EVERYTHING, Listed, PricingProblem, PricingRequest, price_items
from msdcore.solver.column_generation.reduced_costs import relaxation_duals, relevance_of, tangent_at, with_floor_price
from msdcore.solver.column_generation.shard import NO_POSITIONS, ShardView, take_points, union
from msdcore.solver.column_generation.statistics import NO_STATISTICS, GroupStatistics, view_statistics
from msdcore.solver.compiled_loop import Batch
from msdcore.solver.figures import GAP, OBJECTIVE, RELEVANCE, UPPER_BOUND, highest_sum, most_from_pairs, relative_gap
from msdcore.solver.general import GroupOutcome, solve_problem
from msdcore.solver.group_rules import GroupRules
from msdcore.solver.groups import BOUNDED, EMPTY, FAILED, OPTIMAL, UNRESOLVED, Lists, one_list, solve_groups
from msdcore.solver.keep.floor import relevance_floor, surpluses
from msdcore.solver.keep.general_pass import improve_above_floor
from msdcore.solver.ordering.lists import needs_ordering, page_order
from msdcore.solver.problem import Problem
from msdcore.solver.self_scaling import scale_by_best_items
from msdcore.solver.settings import Settings

_IDLE_ROUNDS = 3


class MasterProblem:
    """Send `request` to every shard and `advance` with what comes back, until `lists` is set. It holds no items."""

    def __init__(self, settings: Settings, effort: Effort) -> None:
        self.settings, self.effort = settings, effort
        self.request = PricingRequest(effort.opening(settings), by_score=True)
        self.statistics: GroupStatistics = NO_STATISTICS  # the caller adds up the shards' own in the first round
        self.lists: Lists | None = None
        self.rounds = 0
        self._incumbent: Incumbent | None = None
        self._ruled_out: dict[Claim, list[Rule]] = {}
        self._certificates: list[tuple[Claim, FarkasCertificate]] = []
        self._priced: tuple[float, int] | None = None  # the relaxation's bound, and the places that are not pinned
        self._idle = 0
        self._proving = False
        # Under `keep`, the rounds first find the list of diversity 0. Then this is set, and they start again.
        self._floor: float | None = None
        self._rounds_before = 0
        self._saturates = False

    def advance(self, pool: ShardView | None, moved: np.ndarray, reduced_costs: Sequence[np.ndarray]) -> None:
        """`pool` now has the items received; its earlier item i is at `moved[i]`. It is None while it has no item."""
        self.rounds += 1
        try:
            if pool is None or (needs_every_item(self.settings) and len(pool.shard) < self.statistics.eligible):
                self._ask_for_everything()
            elif self.settings.shortlist is not None or len(pool.shard) == self.statistics.eligible:
                rows = np.arange(len(pool.shard))
                arguments = (pool.shard.points, pool.shard.table, np.array([0, len(rows)]), rows, pool.shard.rule_rows)
                self.lists = solve_groups(self.settings, *arguments, pool.scores)
                self._mention_shortlist(self.lists)
            else:
                self._step(pool, moved, reduced_costs)
        except MACHINE_FAULTS:
            raise
        except Exception as error:
            self._end_without_list(FAILED, notes.failed(error))

    def _mention_shortlist(self, lists: Lists) -> None:
        """The items beyond a shortlist are never fetched, so they can only be suspected."""
        is_short = len(lists.chosen) < (self.settings.k or 0) <= lists.eligible[0] < self.statistics.eligible
        if is_short and "shortlist=" not in (note := lists.notes[0] or ""):
            lists.notes[0] = f"{note} {notes.shortlist_to_blame(self.settings, proven=False)}"

    def _ask_for_everything(self) -> None:
        eligible, most = self.statistics.eligible, self.effort.whole_without_k
        if not eligible:
            self._end_without_list(EMPTY, notes.nothing_eligible(self.settings))
        elif eligible > most:
            reason = f"With k=None a group is solved whole, and this one has {eligible:,} items; the limit is {most:,}."
            self._end_without_list(UNRESOLVED, f"{reason} Set k or shortlist.")
        else:
            self.request = PricingRequest(EVERYTHING)

    def _step(self, pool: ShardView, moved: np.ndarray, reduced_costs: Sequence[np.ndarray]) -> None:
        worth_solving = self._read_reduced_costs(moved, reduced_costs)
        last = self.rounds - self._rounds_before >= self.effort.rounds
        if not worth_solving and not self._open_claims() and (self._proving or self.settings.wanted_gap == np.inf):
            return self._end(pool)
        problem, outcome = self._solve(pool, last)
        wants_proof = self.settings.wanted_gap < np.inf and not self._proving
        if wants_proof and self._incumbent is not None and (last or self._is_settled(pool)):
            self._proving, self._idle = True, 0
            problem, outcome = self._solve(pool, last)
        self.request = PricingRequest(0) if last else self._next_request(pool, problem, outcome)
        if not (self.request.pricings or self.request.at_random or self.request.size == EVERYTHING):
            self._end(pool)

    def _read_reduced_costs(self, moved: np.ndarray, reduced_costs: Sequence[np.ndarray]) -> bool:
        """Take what the last round proved. Returns whether any item that it sent can be in a better list."""
        for (claim, certificate), highest in zip(self._certificates, reduced_costs, strict=False):
            if certificate.holds(highest[: claim.longest]):
                self._ruled_out[claim] = certificate.rules
        if self._incumbent is None:
            return True
        self._incumbent.items = moved[self._incumbent.items]
        if self._priced is None:
            return True
        (relaxed, free_places), highest, incumbent = self._priced, reduced_costs[-1], self._incumbent
        gains = np.maximum(highest[: free_places - 1], 0).sum()
        length_price = self.request.pricings[-1].duals.length_price
        others = relaxed + gains + ROUNDING_ROOM * (gains + np.abs(highest[:1]).sum() + abs(length_price))
        with_sent = others + highest[0] if len(highest) else -np.inf
        incumbent.bound = min(incumbent.bound, max(incumbent.inside, with_sent))
        incumbent.outside = min(
            incumbent.outside, others + highest[-1] if len(highest) == self.request.size else -np.inf
        )
        return with_sent > incumbent.value or bool(self._certificates) or self.request.at_random

    def _solve(self, pool: ShardView, last: bool) -> tuple[Problem, GroupOutcome]:
        shard, everyone = pool.shard, np.arange(len(pool.shard))
        settings = self.settings if self._proving else self.settings._replace(wanted_gap=np.inf)
        settings = settings._replace(diversity=1.0) if pool.scores is None else settings
        if settings.keep is not None and self._floor is None:
            settings = settings._replace(diversity=0.0)
        units = self.statistics.units(shard.points)[None]
        if settings.self_scaling:  # the opening pool holds the group's best items
            offsets = np.array([0, len(shard)])
            scale_by_best_items(
                shard.points, everyone, offsets, pool.scores_at(everyone), settings.scaling_items, units
            )
        space = make_space(shard.points, everyone, units[0])
        rules = GroupRules.gather(shard.table, shard.rule_rows, space, settings.k, pool.scores_at(everyone))
        relevance = relevance_of(pool.scores_at(everyone), self._score_range(pool))
        problem, self._saturates = Problem(settings, space, relevance, rules), saturates(space)
        if self._floor is None or self._incumbent is None:
            outcome = solve_problem(problem)
        else:
            outcome = improve_above_floor(problem, self._incumbent.items, self._floor)
        self._idle += 1
        if outcome.items is not None and outcome.figures is not None:
            slots = outcome.slots and [outcome.slots[item] for item in outcome.items.tolist()]
            length, held = len(outcome.items), self._incumbent if self._floor is not None else None
            slack = rules.slack_of(outcome.items) if held is None else held.slack
            inside = max(outcome.slices[0].bound, outcome.figures[OBJECTIVE])
            new = Incumbent(outcome.items, slack, outcome.figures, slots or None, inside)
            objective = problem.objective(length)
            new.trivial = highest_sum(objective.weights, length) + most_from_pairs(objective, length)
            if length == rules.floor.sum() or self._floor_bars_outsiders(relevance, length):
                new.outside = -np.inf
            if self._keep_better(new, last):
                return problem, outcome
        if self._incumbent is None and outcome.items is None:
            return problem, outcome
        if self._incumbent is not None:
            self._incumbent.inside = np.inf
        return problem, GroupOutcome("unresolved")

    def _floor_bars_outsiders(self, relevance: np.ndarray, length: int) -> bool:
        """No outsider scores higher than the last of the best items that the pool opened with."""
        if self._floor is None:
            return False
        surplus = np.sort(surpluses(relevance, self._floor))[::-1]
        return bool(surplus[: length - 1].sum() + surplus[self.effort.opening(self.settings) - 1] < -1e-9)

    def _keep_better(self, new: Incumbent, last: bool) -> bool:
        """Returns whether the new solve was of the kept list's problem. A new problem needs a round to be bounded."""
        old = self._incumbent
        if old is None or new.standing > old.standing:
            if last:
                return False
            self._incumbent, self._idle = new, 0
        elif new.standing < old.standing:
            return False
        elif new.value > old.value + ROUNDING_ROOM * abs(old.value):
            self._incumbent, self._idle = replace(new, outside=min(new.outside, old.outside), bound=old.bound), 0
        else:
            old.inside = max(new.inside, old.value)
        if incumbent := self._incumbent:
            incumbent.bound = min(incumbent.bound, max(incumbent.inside, incumbent.outside))
        return True

    def _score_range(self, pool: ShardView) -> tuple[float, float] | None:
        scaled = pool.scores is not None and self.settings.minmax
        return (self.statistics.lowest, self.statistics.highest) if scaled else None

    def _is_settled(self, pool: ShardView) -> bool:
        """Whether more pricing is of no use. The relaxation knows little of lazy constraints, so may never close."""
        if self._incumbent is None or self._incumbent.is_closed(self.settings.wanted_gap if self._proving else np.inf):
            return True
        if self._floor is not None and self._saturates:  # no relaxation then bounds the outsiders
            return self._idle >= 1
        constraints = pool.shard.table.constraints
        return self._idle >= _IDLE_ROUNDS and bool(constraints.lazy or constraints.spacings)

    def _claims(self) -> tuple[Claim | None, Claim | None]:
        """What the result would assert: that no list is longer, and that none bends the soft rules less."""
        length, slack = (
            (0, 0) if self._incumbent is None else (len(self._incumbent.items), sum(self._incumbent.slack.values()))
        )
        k = self.settings.k or 0
        return Claim(length + 1, k, None) if length < k else None, Claim(length, length, slack - 1) if slack else None

    def _open_claims(self) -> list[Claim]:
        claims = self._claims() if self._floor is None else ()
        return [claim for claim in claims if claim is not None and claim not in self._ruled_out]

    def _next_request(self, pool: ShardView, problem: Problem, outcome: GroupOutcome) -> PricingRequest:
        shard, rules, incumbent = pool.shard, problem.rules, self._incumbent
        pins = np.flatnonzero(rules.floor).tolist()
        if crowding := [place for place, rule in rules.lazy.items() if not rule.allows(pins)]:
            places = sorted([crowding[0], *shard.table.constraints.pins])
            self._ruled_out |= {claim: [shard.table.rules[place] for place in places] for claim in self._open_claims()}
        certificates = [(claim, farkas_certificate(shard, rules, claim)) for claim in self._open_claims()]
        self._certificates = [(claim, certificate) for claim, certificate in certificates if certificate is not None]
        stuck, self._priced = len(self._certificates) < len(certificates), None
        if stuck and self._idle > 1 and (outcome.status == "unresolved" or notes.NOT_RULED_OUT in (outcome.note or "")):
            stuck = False  # the solver cannot settle even the pool, and a larger one would only take it longer
        if stuck and self.rounds > 2 and self.statistics.eligible <= self.effort.whole_if_unproven:
            return PricingRequest(EVERYTHING)

        pricings = [PricingProblem(certificate.duals, None, 0.0) for _, certificate in self._certificates]
        if incumbent is not None and outcome.slices and not self._is_settled(pool):
            best, diversity = outcome.slices[0], problem.settings.diversity
            tangent = tangent_at(best, shard, problem.space.units, diversity, self._score_range(pool))
            duals = relaxation_duals(best, shard)
            if self._floor is not None:
                duals, tangent = with_floor_price(duals, tangent, best, problem.relevance, self._floor)
            pricings.append(PricingProblem(duals, tangent, incumbent.value - best.relaxation.bound))
            self._priced = best.relaxation.bound, len(incumbent.items) - len(pins)
        listed = None
        if incumbent is not None and shard.table.constraints.min_distances:
            listed = Listed(take_points(shard.points, incumbent.items), problem.space.units)
        count = self.effort.opening(self.settings) << min(
            max(self.rounds - self._rounds_before - 2, 0) + 2 * self._proving, 4
        )
        return PricingRequest(
            count, at_random=stuck and self._idle <= _IDLE_ROUNDS, pricings=tuple(pricings), listed=listed
        )

    def _end(self, pool: ShardView) -> None:
        incumbent, (longer, firmer), k = self._incumbent, self._claims(), self.settings.k or 0
        rules = pool.shard.table.rules
        hard, culprits = [rule for rule in rules if not rule.soft], self._ruled_out.get(longer) if longer else None
        if incumbent is None:
            status, note = notes.no_list(self.statistics.eligible, k, culprits, hard)
            return self._end_without_list(STATUSES.index(status), note)
        if self.settings.keep is not None and self._floor is None:
            return self._start_above_floor(pool, incumbent, self.settings.keep)
        remarks = [notes.cut_short(len(incumbent.items), k, culprits, hard)] if longer else []
        remarks += notes.gave_way(rules, incumbent.slack)
        remarks += [notes.LESS_SLACK_NOT_RULED_OUT] * (firmer is not None and firmer not in self._ruled_out)

        figures, order = incumbent.figures.copy(), self._page_order(pool, incumbent.items)
        figures[UPPER_BOUND] = max(min(incumbent.bound, incumbent.trivial), incumbent.value)
        figures[GAP] = relative_gap(incumbent.value, figures[UPPER_BOUND])
        if pool.scores is None:
            figures[RELEVANCE] = np.nan
        code = OPTIMAL if figures[GAP] <= OPTIMAL_GAP else BOUNDED
        slots = incumbent.slots and [incumbent.slots[place] for place in order]
        self.lists = one_list(
            code, " ".join(remarks) or None, self.statistics.eligible, incumbent.items[order], figures, slots
        )

    def _page_order(self, pool: ShardView, items: np.ndarray) -> np.ndarray:
        shard, scores = pool.shard, pool.scores_at(items)
        order = np.argsort(-scores, kind="stable")
        if not needs_ordering(self.settings, shard.table):
            return order
        offsets, units = np.array([0, len(items)]), self.statistics.units(shard.points)[None]
        relevance = relevance_of(scores, self._score_range(pool))
        listed = Batch(offsets, items, shard.rule_rows[items], scores, relevance, units, np.empty(0))
        return order[page_order(self.settings, shard.points, shard.table, listed, offsets, order)]

    def _start_above_floor(self, pool: ShardView, first: Incumbent, keep: float) -> None:
        wants_proof = self.settings.wanted_gap < np.inf
        if self.statistics.eligible <= (
            self.effort.whole_if_unproven if wants_proof else self.effort.whole_under_floor
        ):
            self.request = PricingRequest(EVERYTHING)
            return
        self._floor, self._rounds_before = float(relevance_floor(first.figures[RELEVANCE], keep)), self.rounds - 1
        first.figures[OBJECTIVE], first.outside, first.bound = -1e300, np.inf, np.inf  # any list replaces it
        self._certificates, self._priced, self._proving = [], None, False
        self._step(pool, np.arange(len(pool.shard)), [])

    def _end_without_list(self, status: int, note: str) -> None:
        self.lists = one_list(status, note, self.statistics.eligible)


def generate_columns(settings: Settings, views: Sequence[ShardView], effort: Effort) -> list[Lists]:
    """Every round for groups whose items all lie on one shard. Each list's `chosen` are positions on it."""
    searches, pools = [MasterProblem(settings, effort) for _ in views], [NO_POSITIONS] * len(views)
    for search, view in zip(searches, views, strict=True):
        search.statistics = view_statistics(view, with_units=settings.shortlist is None)
    while active := [group for group, search in enumerate(searches) if search.lists is None]:
        outside = [views[group].without(pools[group]) for group in active]
        answers = price_items(settings, [searches[group].request for group in active], outside)
        for group, priced in zip(active, answers, strict=True):
            old, pools[group] = pools[group], union(pools[group], priced.positions)
            pool = views[group].take(pools[group]) if len(pools[group]) else None
            searches[group].advance(pool, np.searchsorted(pools[group], old), priced.reduced_costs)
    done = [search.lists for search in searches if search.lists is not None]
    return [lists._replace(chosen=pool[lists.chosen]) for lists, pool in zip(done, pools, strict=True)]

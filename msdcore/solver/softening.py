"""The least that soft rules must give way."""

from collections.abc import Callable
from itertools import count

from msdcore.solver.group_rules import DROPPED

_MOST_TRIES = 300


def least_slack(places: list[int], fits: Callable[[dict[int, int]], bool]) -> dict[int, int]:
    """How far to move each soft rule's limit, with the least total, given that leaving them all out fits.

    Among equal totals, earlier rules hold firmer. After many tries that order alone decides, which still leaves no
    rule that could give less without another giving more.
    """
    tries = count()

    def least_for(place: int, others: dict[int, int]) -> int:
        too_little, enough = -1, 0
        while enough < DROPPED and not fits({**others, place: enough}):
            too_little, enough = enough, min(2 * enough + 1, DROPPED)
        while enough - too_little > 1:
            middle = (too_little + enough) // 2
            too_little, enough = (too_little, middle) if fits({**others, place: middle}) else (middle, enough)
        return enough

    def complete(settled: dict[int, int], rest: list[int]) -> dict[int, int]:
        if not rest:
            return settled
        amount = least_for(rest[0], {**settled, **dict.fromkeys(rest[1:], DROPPED)})
        best = complete({**settled, rest[0]: amount}, rest[1:])
        while sum(settled.values()) + (amount := amount + 1) < sum(best.values()) and next(tries) < _MOST_TRIES:
            best = min(best, complete({**settled, rest[0]: amount}, rest[1:]), key=lambda slack: sum(slack.values()))
        return best

    return complete({}, places)

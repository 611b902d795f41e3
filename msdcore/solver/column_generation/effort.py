"""How much work column generation does."""

from dataclasses import dataclass

from msdcore.solver.settings import Settings


@dataclass(frozen=True)
class Effort:
    """None of this changes the problem, or the validity of the bound."""

    rounds: int = 24
    spare_items: int = 100
    items_a_place: int = 5
    fewest_places: int = 10  # a shorter list's pool is sized as for this many
    whole_if_unproven: int = 20_000  # a group this small is fetched whole when nothing else settles its rules
    whole_under_floor: int = 1500  # and one this small under `keep`, where pricing proves less
    whole_without_k: int = 250_000

    def opening(self, settings: Settings) -> int:
        """How many items are asked for first. A group with no more than these is solved whole."""
        if settings.shortlist is not None:
            return settings.shortlist
        wanted = max(self.spare_items + self.items_a_place * (settings.k or 0), settings.scaling_items)
        return 0 if needs_every_item(settings) else wanted

    def solved_whole(self, settings: Settings) -> int:
        """The most eligible items of a group that is solved whole, if no proof is asked for."""
        return max(self.opening(settings), 0 if settings.keep is None else self.whole_under_floor)

    def in_block(self, settings: Settings, rounds_done: int, *, has_caps: bool) -> int:
        """How many items a query in a block asks for in one round. Under caps, many of the best cannot go together."""
        size = self.items_a_place * max(settings.k or 0, self.fewest_places) * (3 if has_caps else 1)
        if settings.keep is not None and not rounds_done:
            return max(2 * size, settings.scaling_items)
        return size << min(max(rounds_done - 2, 0), 4)


def needs_every_item(settings: Settings) -> bool:
    return settings.k is None or settings.has_matrix

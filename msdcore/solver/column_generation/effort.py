"""How much work column generation does."""

from dataclasses import dataclass

from msdcore.solver.settings import Settings


@dataclass(frozen=True)
class Effort:
    """None of this changes the problem, or the validity of the bound."""

    rounds: int = 24
    spare_items: int = 100
    items_a_place: int = 5
    whole_if_unproven: int = 20_000  # a group this small is fetched whole when nothing else settles its rules
    whole_under_floor: int = 1500  # and one this small under `keep`, where pricing proves less
    whole_without_k: int = 250_000

    def opening(self, settings: Settings) -> int:
        """How many items are asked for first. A group with no more than these is solved whole."""
        if settings.shortlist is not None:
            return settings.shortlist
        wanted = max(self.spare_items + self.items_a_place * (settings.k or 0), settings.scaling_items)
        return 0 if needs_every_item(settings) else wanted


def needs_every_item(settings: Settings) -> bool:
    return settings.k is None or settings.has_matrix

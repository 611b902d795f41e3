"""What users get back for one list."""

from dataclasses import dataclass, fields
from html import escape
from typing import Any

import numpy as np

STATUSES = ("optimal", "bounded", "infeasible", "unresolved", "empty", "failed")
OPTIMAL_GAP = 1e-6
FIGURES = ("objective", "upper_bound", "gap", "relevance", "mean_distance", "min_distance")
_ROWS_SHOWN = 50


@dataclass(frozen=True, eq=False)
class Result:
    """One list, and how far it can be from the best.

    Attributes
    ----------
    indices : numpy.ndarray
        Row positions in display order. By default the best score comes first, and ties go by position.
    status : str
        "optimal" or "bounded" with a list; "infeasible", "unresolved" or "empty" without one. In a table, a group
        whose solve raised an error is "failed"; `select` raises the error instead.
    objective : float or None
        The list's value. This and the other figures are None without a list.
    upper_bound : float or None
        No list of the same length that obeys the rules has a higher objective.
    gap : float or None
        How far the objective is under the bound, as a share of the bound.
    relevance : float or None
        The mean scaled score.
    mean_distance, min_distance : float or None
        Over the list's pairs, before any transform or scale.
    note : str or None
        Why the list is short or missing, or which soft rule gave way.
    scores : numpy.ndarray or None
        The caller's own score for each of `indices`.
    slots : tuple or None
        The slot that each item fills, under a `Slots` rule.
    """

    indices: np.ndarray
    status: str
    objective: float | None = None
    upper_bound: float | None = None
    gap: float | None = None
    relevance: float | None = None
    mean_distance: float | None = None
    min_distance: float | None = None
    note: str | None = None
    scores: np.ndarray | None = None
    slots: tuple[Any, ...] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain Python values."""
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in values}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def __str__(self) -> str:
        rows = self._item_rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        items = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join([*(f"{name:<14}{value}" for name, value in self._summary_rows()), "", *items])

    def _repr_html_(self) -> str:
        def cells(tag: str, row: list[str]) -> str:
            return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in row)

        header, *items = self._item_rows()
        summary = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in self._summary_rows())
        body = "".join(f"<tr>{cells('td', row)}</tr>" for row in items)
        return f"<table>{summary}</table><table><tr>{cells('th', header)}</tr>{body}</table>"

    def _summary_rows(self) -> list[list[str]]:
        rows = [["status", self.status]]
        for name in FIGURES:
            if (value := getattr(self, name)) is not None:
                rows.append([name, f"{value:.4%}" if name == "gap" else f"{value:.6g}"])
        return rows + ([["note", self.note]] if self.note else [])

    def _item_rows(self) -> list[list[str]]:
        shown = range(min(len(self.indices), _ROWS_SHOWN))
        columns = {"rank": [str(place + 1) for place in shown], "index": [str(self.indices[place]) for place in shown]}
        if self.scores is not None:
            columns["score"] = [f"{self.scores[place]:.6g}" for place in shown]
        if self.slots is not None:
            columns["slot"] = [str(self.slots[place]) for place in shown]
        rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        return rows + ([["..."] * len(columns)] if len(self.indices) > _ROWS_SHOWN else [])

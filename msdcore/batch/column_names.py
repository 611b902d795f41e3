"""The names of the caller's columns."""

from collections.abc import Sequence
from dataclasses import dataclass

from msdcore.errors import InputError


@dataclass(frozen=True)
class Columns:
    """Which column is which. `query` may name several columns; `score=None` means that there are no scores."""

    query: str | Sequence[str] = "query_id"
    item: str = "item_id"
    score: str | None = "score"
    features: str = "features"

    def __post_init__(self) -> None:
        if isinstance(self.query, list):
            object.__setattr__(self, "query", tuple(self.query))
        if not isinstance(self.query, str | tuple) or not self.query:
            raise InputError(f"Columns: query must be a column name or a list of them, not {self.query!r}.")
        roles = [*(("query", name) for name in self.queries), ("item", self.item), ("features", self.features)]
        if self.score is not None:
            roles.append(("score", self.score))
        for role, name in roles:
            if not isinstance(name, str) or not name:
                raise InputError(f"Columns: {role} must be a column name, not {name!r}.")
        ids = [*self.queries, self.item]
        for name in ids:
            if ids.count(name) > 1:
                raise InputError(f"Columns: {name!r} is named twice among the query and item columns.")

    @classmethod
    def given(cls, columns: "Columns | None") -> "Columns":
        """A `columns` argument, checked; the default names for None."""
        if not isinstance(columns, cls | None):
            raise InputError(f"columns must be a Columns, such as Columns(query='user_id'), not {columns!r}.")
        return columns or cls()

    @property
    def queries(self) -> tuple[str, ...]:
        """The query columns, even when there is one."""
        return (self.query,) if isinstance(self.query, str) else tuple(self.query)

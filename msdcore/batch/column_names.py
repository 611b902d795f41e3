"""The names of the caller's columns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from msdcore.errors import InputError, suggest


@dataclass(frozen=True)
class Columns:
    """The names of the columns in your tables.

    Parameters
    ----------
    query : str or list of str
        The column that identifies a group, such as a user. Several columns may do so together.
    item : str
        The column of item ids. It has the same name in every table.
    score : str or None
        The column of scores, higher for better. None means that there are no scores.
    features : str or list of str
        The column that the distance reads, or one column for each dimension.
    """

    query: str | Sequence[str] = "query_id"
    item: str = "item_id"
    score: str | None = "score"
    features: str | Sequence[str] = "features"

    def __post_init__(self) -> None:
        for role in ("query", "features"):
            names = getattr(self, role)
            if isinstance(names, list) or hasattr(names, "tolist"):  # such as a part of a frame's `columns`
                object.__setattr__(self, role, tuple(names))
        if not isinstance(self.query, str | tuple) or not self.query:
            raise InputError(f"Columns: query must be a column name or a list of them, not {self.query!r}.")
        roles: list[tuple[str, object]] = [*(("query", name) for name in self.queries), ("item", self.item)]
        roles += [("features", name) for name in self.dimensions or [self.features]]
        if self.score is not None:
            roles.append(("score", self.score))
        for role, given in roles:
            if not isinstance(given, str) or not given:
                raise InputError(f"Columns: {role} must be a column name, not {given!r}.")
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

    @property
    def dimensions(self) -> tuple[str, ...]:
        """The columns of a vector that has one for each dimension; none if it is one column."""
        return self.features if isinstance(self.features, tuple) else ()

    @property
    def features_name(self) -> str:
        """The features' column, or the name under which its `dimensions` are gathered into one."""
        return f"{self.features[0]} to {self.features[-1]}" if self.dimensions else str(self.features)

    def has_dimensions(self, names: Collection[str], label: str) -> bool:
        """Whether a table with these columns holds the `dimensions`, not yet gathered. It must hold all or none."""
        absent = [name for name in self.dimensions if name not in names]
        if self.features_name in names or len(absent) == len(self.dimensions):
            return False
        if absent:
            raise InputError(f"No column {absent[0]!r} (of the features) in the {label}. {suggest(absent[0], names)}")
        return True

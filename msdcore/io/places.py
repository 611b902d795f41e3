"""Where a table is read from or published to, as a config gives it."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def _as_text(value: Any) -> Any:
    """Spark takes every setting as text."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float | date) else value


def _as_format(name: Any) -> Any:
    return {"jsonl": "json", "ndjson": "json"}.get(name.lower(), name.lower()) if isinstance(name, str) else name


Name = Annotated[str, Field(min_length=1)]
Text = Annotated[str, BeforeValidator(_as_text)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class PathSection(Section):
    """A section for which a bare path may stand."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, settings: Any) -> Any:
        return {"path": settings} if isinstance(settings, str) else settings


class Source(PathSection):
    """One input: files at `path`, or a `table` of Spark's catalog. `filter` is a SQL condition on its rows.

    `add` has a SQL expression for each new column. The filter, and later expressions, may use them.
    """

    path: Name | None = None
    table: Name | None = None
    format: Annotated[Literal["parquet", "delta", "csv", "json"] | None, BeforeValidator(_as_format)] = None
    options: dict[str, Text | list[str]] = {}
    filter: Name | None = None
    add: dict[Name, Text] = {}

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.path is None) == (self.table is None):
            raise ValueError("needs either path or table")
        return self

    @property
    def place(self) -> str:
        return self.path or f"table {self.table}"


class Output(PathSection):
    path: Name
    format: Annotated[Literal["parquet", "delta"], BeforeValidator(_as_format)] = "parquet"
    layout: Literal["lists", "rows"] = "lists"
    records: Name | None = None

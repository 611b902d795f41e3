"""The job's settings: every key of a config file, with its default."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from msdcore.columns.literals import parse_number
from msdcore.io.places import Name, Output, Section, Source, Text
from msdcore.policy import Policy
from msdcore.policy_dict import policy_from_dict, policy_to_dict


def _as_list(names: Any) -> Any:
    return [names] if isinstance(names, str) else names


def _as_number(value: Any) -> Any:
    """A template writes `partitions: "4"`."""
    number = parse_number(value) if isinstance(value, str) else None
    return value if number is None else number if isinstance(number, int) else float(number)


_Unquoted = BeforeValidator(_as_number)
Names = Annotated[list[Name], BeforeValidator(_as_list), Field(min_length=1)]
Share = Annotated[float, Field(ge=0, le=1, strict=True), _Unquoted]


class ColumnNames(Section):
    query: Names = ["query_id"]
    item: Name = "item_id"
    score: Name | None = "score"
    features: Name | Names = "features"


class History(Source):
    """An input like any other, or the output's own `nights` before the run date."""

    nights: Annotated[int, Field(ge=1, strict=True), _Unquoted] | None = None

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if self.nights is not None and self.model_fields_set != {"nights"}:
            raise ValueError("has nights, which reads the job's own output and takes no other key")
        if self.nights is None and (self.path is None) == (self.table is None):
            raise ValueError("needs one of nights, path and table")
        return self


class Gates(Section):
    """The worst that a run may be and still be published. Null switches a gate off."""

    max_dropped_share: Share | None = 0.2
    max_no_list_share: Share | None = 0.2
    max_short_share: Share | None = 0.5
    max_gap: Annotated[float, Field(ge=0, strict=True), _Unquoted] | None = 0.5
    max_gave_way_share: Share | None = None
    allow_empty: bool = False
    max_failed_share: Share | None = 0.0
    max_missed_floors: Annotated[int, Field(ge=0, strict=True), _Unquoted] | None = 0


class Evaluation(Section):
    """Read by `msd evaluate`, `msd tune` and the report. No list depends on it."""

    held_out: Source | None = None
    previous: Source | None = None
    others: dict[Name, Source] = {}
    category: Name | None = None
    title: Name | None = None
    keep: Annotated[float, Field(gt=0, le=1, strict=True), _Unquoted] = 0.95
    sample: Annotated[int, Field(ge=1, le=1_000_000, strict=True), _Unquoted] = 500

    @property
    def sources(self) -> dict[str, Source]:
        given = {"held_out": self.held_out, "previous": self.previous}
        given |= {f"others.{name}": source for name, source in self.others.items()}
        return {f"evaluation.{key}": source for key, source in given.items() if source is not None}


class SparkSettings(Section):
    master: Name | None = None
    conf: dict[str, Text] = {}


class Config(Section):
    """A checked config, with the run date already filled into its paths and filters."""

    candidates: Source | None = None
    queries: Source | None = None
    catalog: Source | None = None
    exclude: Source | None = None
    groups: Source | None = None
    history: History | None = None
    columns: ColumnNames = ColumnNames()
    by: Names | None = None
    similarity: Literal["dot", "cosine"] | None = None
    partitions: Annotated[int, Field(ge=1, le=1_000_000, strict=True), _Unquoted] | None = None
    policy: Annotated[Policy, PlainValidator(policy_from_dict), PlainSerializer(policy_to_dict)]
    output: Output
    gates: Gates = Gates()
    evaluation: Evaluation = Evaluation()
    spark: SparkSettings = SparkSettings()
    run_date: date | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.candidates is None and self.catalog is None:
            raise ValueError("needs candidates, a catalog, or both")
        if self.candidates is not None:
            for key in ("queries", "by", "similarity", "partitions"):
                if getattr(self, key) is not None:
                    raise ValueError(f"has both candidates and {key}, but {key} is for choosing from the whole catalog")
        if self.queries is not None and self.by is not None:
            raise ValueError("has both queries and by; choose one way to form the groups")
        if self.queries is None and self.similarity is not None:
            raise ValueError("has similarity, which needs queries")
        if self.policy.group_columns and self.groups is None:
            raise ValueError(f"has per_group: {self.policy.group_columns[0]} in its policy, which needs groups")
        if self.policy.reads_history and self.history is None:
            raise ValueError("limits repeats, which needs history, such as history: {nights: 7}")
        return self

    @property
    def sources(self) -> dict[str, Source]:
        """The inputs that the lists are made from, by key."""
        keys = ("candidates", "queries", "catalog", "exclude", "groups", *(() if self.nights else ("history",)))
        return {key: source for key in keys if (source := getattr(self, key)) is not None}

    @property
    def nights(self) -> int | None:
        return self.history.nights if self.history else None

    @property
    def group_columns(self) -> list[str]:
        return self.columns.query if self.candidates or self.queries else self.by or []

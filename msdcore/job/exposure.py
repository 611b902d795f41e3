"""A run under `Exposure`: the allocation, its recount from the staged lists, and what the summary says of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from msdcore.batch.allocation.limits import split_policy
from msdcore.batch.allocation.result import Allocation
from msdcore.batch.schema import shared_id_type
from msdcore.errors import collected_warnings
from msdcore.io.errors import PublishError
from msdcore.job.config import Config, Gates
from msdcore.job.inputs import Inputs
from msdcore.job.lists import columns_of
from msdcore.job.terminal.console import say
from msdcore.spark import allocate, flatten
from msdcore.spark.allocation.entry import limit_table
from msdcore.spark.compatibility import to_arrow
from msdcore.spark.frames import InputFrame, arrow_type

_DEAREST = 10
_ROUNDING = 1e-6  # Spark adds a narrow float as it is stored, and the solver as it prints


@dataclass(frozen=True)
class ExposureSummary:
    objective: float
    upper_bound: float
    gap: float
    unlimited_objective: float
    rounds: int
    limits: int
    binding: int
    dearest: list[dict[str, Any]]  # rows of `usage`, the highest prices first
    missed: int
    notes: tuple[str, ...]

    @classmethod
    def of(cls, plan: Allocation[DataFrame]) -> "ExposureSummary":
        usage = to_arrow(plan.usage)
        prices = np.abs(usage["price"].to_numpy())
        binding = int(np.count_nonzero(prices))
        dearest = usage.take(np.argsort(-prices, kind="stable")[: min(binding, _DEAREST)]).to_pylist()
        figures = plan.objective, plan.upper_bound, plan.gap, plan.unlimited_objective, plan.rounds
        return cls(*figures, usage.num_rows, binding, dearest, plan.missed, plan.notes)

    def lines(self) -> list[tuple[str, str]]:
        proof = f"objective {self.objective:,.6g}, bound {self.upper_bound:,.6g}, gap {self.gap:.3%}"
        return [
            ("all lists", f"{proof}, in {self.rounds} round{'s' * (self.rounds != 1)}"),
            ("limits", f"{self.binding:,} of {self.limits:,} bind"),
            *(("", describe_limit(row)) for row in self.dearest[:3]),
            *(("", note) for note in self.notes),
        ]

    def tripped_gates(self, gates: Gates) -> list[str]:
        if gates.max_missed_floors is None or self.missed <= gates.max_missed_floors:
            return []
        limit = f"gates.max_missed_floors is {gates.max_missed_floors}"
        return [f"at_least is missed for {self.missed:,} of {self.limits:,} limits ({limit}). {' '.join(self.notes)}"]


def describe_limit(row: dict[str, Any]) -> str:
    limit, change = (row["at_most"], "more") if row["price"] > 0 else (row["at_least"], "fewer")
    return (
        f"{row['rule']}: {row['value']} has {row['used']:,.10g} of {limit:,.10g}; "
        f"one {change} would add {abs(row['price']):.2g} to the objective"
    )


def make_allocation(inputs: Inputs, config: Config) -> Allocation[DataFrame] | None:
    """None where `make_lists` will do, or will refuse."""
    if not split_policy(config.policy)[1] or (inputs.candidates is None and inputs.queries is None):
        return None
    given = {key: value for key in ("similarity", "partitions") if (value := getattr(config, key)) is not None}
    return allocate(
        inputs.candidates,
        inputs.catalog,
        config.policy,
        columns_of(config),
        inputs.exclude,
        queries=inputs.queries,
        progress=lambda done: say(str(done)),
        **given,
        **inputs.per_group,
    )


def recount(lists: DataFrame, plan: Allocation[DataFrame], inputs: Inputs, config: Config) -> None:
    """Count every limit again from the staged lists and the inputs, and refuse lists that pass an `at_most`."""
    columns, rules = columns_of(config), split_policy(config.policy)[1]
    listed = InputFrame.of(flatten(lists), "lists")
    catalog = None if inputs.catalog is None else InputFrame.of(inputs.catalog, "catalog")
    offered = None if inputs.candidates is None else InputFrame.of_candidates(inputs.candidates, columns)
    kind = shared_id_type(columns.item, "the item", [source.schema for source in (listed, catalog) if source])
    with collected_warnings():  # `allocate` gave the same
        table = limit_table(rules, columns, kind, inputs.catalog, inputs.candidates)

    def ids(source: InputFrame, *, with_query: bool) -> list[Any]:
        keys = [source.id_column(name, arrow_type(listed.types[name])) for name in columns.queries if with_query]
        return [source.id_column(columns.item, kind).alias("item"), *(key.alias(f"q{n}") for n, key in enumerate(keys))]

    used = np.zeros(table.coverage.size)
    for rule, matrix in zip(rules, table.coverage.matrices, strict=True):
        rows = listed.frame.select(*ids(listed, with_query=True))
        if rule.of is None:
            rows = rows.withColumn("amount", F.lit(1.0))
        elif rule.of == columns.score:
            rows = listed.frame.select(*ids(listed, with_query=False), listed.columns["score"].alias("amount"))
        else:
            home = catalog if catalog and rule.of in catalog.schema and rule.of not in columns.queries else offered
            assert home is not None
            amount = home.columns[rule.of].cast("double").alias("amount")
            amounts = home.frame.select(*ids(home, with_query=home is offered), amount)
            keys = amounts.columns[:-1]
            rows = rows.join(amounts.groupBy(*keys).agg(F.min("amount").alias("amount")), on=keys, how="inner")
        totals = to_arrow(rows.groupBy("item").agg(F.sum("amount").alias("amount")))
        used += matrix[table.coverage.index.rows_of(totals["item"])].T @ totals["amount"].to_numpy()

    usage, used = to_arrow(plan.usage), used[table.is_limited]
    if len(used) != usage.num_rows:
        raise PublishError("The limits of Exposure changed during the run. Nothing was published.")
    allowance = np.array([_ROUNDING if rule.of else 0.0 for rule in rules])[table.owners[table.is_limited]]
    for place in np.flatnonzero(used > usage["at_most"].to_numpy() * (1 + allowance)):
        row = usage.slice(place, 1).to_pylist()[0]
        raise PublishError(
            f"The staged lists use {used[place]:,.10g} of {row['value']!r}, where {row['rule']} allows "
            f"{row['at_most']:,.10g}: an input changed during the run. Nothing was published."
        )

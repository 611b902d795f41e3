"""A config's inputs and published lists, handed to `evaluate` and to the tuning."""

from dataclasses import replace
from functools import cached_property

import pandas as pd
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from msdcore.batch.allocation.limits import split_policy
from msdcore.errors import ConfigError, InputError
from msdcore.io.places import Source
from msdcore.io.publishing import Destination, read_output
from msdcore.job.config import Config
from msdcore.job.inputs import Inputs, read_beside, read_inputs
from msdcore.job.lists import columns_of, make_lists
from msdcore.policy import Policy
from msdcore.spark import Columns, flatten, frames
from msdcore.spark.evaluation import OURS, TOP_K, evaluate, top_k_policy
from msdcore.spark.frames import quoted
from msdcore.spark.sampling import lot
from msdcore.spark.tuning import draw_sample
from msdcore.tuning.sample import Sample

ONE_GROUP = "_msdcore_group"  # stands in for the query when there is one list in all
POOL = 500  # of a whole catalog, so many of each sampled group's best items are tuned on


class Study:
    def __init__(self, spark: SparkSession, config: Config) -> None:
        self.spark, self.config, self.settings = spark, config, config.evaluation
        self.inputs = read_inputs(spark, config)
        given = columns_of(config)
        self.columns = replace(given, query=config.group_columns or ONE_GROUP, score=self._score_column(given))

    @property
    def keep(self) -> float:
        """For `msd tune` and the report: `evaluation.keep` where it is given, else the policy's own."""
        own = self.config.policy.keep
        return self.settings.keep if not isinstance(own, float) or "keep" in self.settings.model_fields_set else own

    @cached_property
    def published(self) -> DataFrame:
        return self._keyed(read_output(self.spark, self.config))

    @cached_property
    def item_tables(self) -> list[frames.InputFrame]:
        """The inputs that may describe an item, the catalog first."""
        catalog, candidates = self.inputs.catalog, self.inputs.candidates
        offered = [] if candidates is None else [frames.InputFrame.of_candidates(candidates, columns_of(self.config))]
        return offered if catalog is None else [frames.InputFrame.of(catalog, "catalog"), *offered]

    @property
    def _per_group(self) -> tuple[DataFrame | None, DataFrame | None]:
        groups, history = self.inputs.groups, self.inputs.history
        return None if groups is None else self._keyed(groups), None if history is None else self._keyed(history)

    def figures(self) -> pd.DataFrame:
        policy, inputs, settings = self.config.policy, self.inputs, self.settings
        if taken := {OURS, TOP_K} & settings.others.keys():
            raise ConfigError(f"evaluation.others cannot have a system named {min(taken)!r}.")
        lists = {OURS: self.published}
        if inputs.candidates is None and self.columns.score is not None and policy.k is not None:
            lists[TOP_K] = self._lists(inputs, top_k_policy(policy))
        lists |= {name: self._read(source, f"others.{name}") for name, source in settings.others.items()}
        groups, history = self._per_group
        return evaluate(
            lists,
            inputs.catalog,
            policy,
            self.columns,
            inputs.exclude,
            candidates=inputs.candidates,
            held_out=self._read(settings.held_out, "held_out") if settings.held_out else None,
            previous=self._read(settings.previous, "previous") if settings.previous else self._earlier_run(),
            category=settings.category,
            groups=groups,
            history=history,
        )

    def sample(self) -> Sample:
        policy, inputs, size = split_policy(self.config.policy)[0], self.inputs, self.settings.sample
        if inputs.candidates is not None:
            return draw_sample(
                inputs.candidates, inputs.catalog, policy, self.columns, inputs.exclude, size, *self._per_group
            )
        if self.columns.score is None:
            raise InputError("Tuning trades relevance against diversity, so the catalog needs scores or queries.")
        pool = self._pool().persist()
        try:
            return draw_sample(pool, inputs.catalog, policy, self.columns, None, size, *self._per_group)
        finally:
            pool.unpersist()

    def _pool(self) -> DataFrame:
        """Candidates that stand for a whole catalog: each group's best items, and those that its rules call for."""
        policy, inputs, columns = self.config.policy, self.inputs, self.columns
        keys = [quoted(name) for name in columns.queries]
        if inputs.queries is not None:
            drawn = inputs.queries.orderBy(lot(keys, policy.seed)).limit(self.settings.sample)
            inputs = replace(inputs, queries=drawn)
        size = policy.shortlist or max(POOL, 5 * (policy.shared_k or 0))
        best = self._lists(inputs, replace(top_k_policy(policy), k=size))
        entry, score = F.col("entry"), F.col("entry")["score"]
        if policy.score_scaling == "minmax":
            # Scaling needs the lowest score of the whole catalog. The relevance implies it, and the last item takes it.
            scores = F.col("selection")["score"]
            high, mean = F.array_max(scores), F.aggregate(scores, F.lit(0.0), lambda a, b: a + b) / F.size(scores)
            low = F.least(high - F.try_divide(high - mean, 1 - F.col("relevance")), score)
            score = F.when(entry["rank"] == F.size(scores), low).otherwise(score)

        def rows(lists: DataFrame, score: Column) -> DataFrame:
            named = (entry[columns.item].alias(columns.item), score.alias(str(columns.score)))
            return lists.select("*", F.explode("selection").alias("entry")).select(*keys, *named)

        return rows(best, score).union(rows(self._lists(inputs, split_policy(policy)[0]), entry["score"]))

    def lists_under(self, policy: Policy) -> DataFrame:
        return self._lists(self.inputs, policy)

    def _lists(self, inputs: Inputs, policy: Policy) -> DataFrame:
        return self._keyed(make_lists(inputs, self.config.model_copy(update={"policy": policy})))

    def _keyed(self, frame: DataFrame) -> DataFrame:
        return frame if self.config.group_columns else frame.withColumn(ONE_GROUP, F.lit(0))

    def _read(self, source: Source, key: str) -> DataFrame:
        known = flatten(self.published) if self.config.output.layout == "lists" else self.published
        return self._keyed(read_beside(self.spark, self.config, source, f"evaluation.{key}", known))

    def _earlier_run(self) -> DataFrame | None:
        """The lists of the latest date before this one."""
        if (today := self.config.run_date) is None:
            return None
        days = Destination.of(self.spark, self.config).dates()
        latest = max((day for day in days if day < today), default=None)
        if latest is None:
            return None
        return self._keyed(read_output(self.spark, self.config.model_copy(update={"run_date": latest})))

    def _score_column(self, given: Columns) -> str | None:
        if self.inputs.queries is not None:
            return given.score or "score"
        # With candidates, a score column that is missing is for `diversify` to refuse, unless it would be ignored.
        required = self.inputs.candidates is not None and self.config.policy.diversity != 1
        return given.score if required or given.score in self.item_tables[-1].schema else None

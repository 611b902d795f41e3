"""What every executor task of one run is told."""

from dataclasses import dataclass, replace

import pyarrow as pa

from msdcore.batch.features import Samples, points_of, rules_of
from msdcore.batch.layout import Attributes, Layout
from msdcore.errors import InputError, suggest
from msdcore.policy import Policy
from msdcore.solver.column_generation.cosine.search import suits_blocks
from msdcore.solver.column_generation.master import Effort
from msdcore.solver.settings import Settings

VECTOR = "vector"  # the plain name of a query's vector, and of an item's when no distance reads it as one
_POOL_ROWS_A_BLOCK = 2**14
_POOL_ROWS_A_SEARCH = 40_000
# The distance under which vectors are read as each similarity needs them: as they are, or at unit length.
_READ_AS = {"dot": "euclidean", "cosine": "cosine"}
_USUAL = {"k": 10, "diversity": 0.3, "keep": 0.95}


def scorer_of(similarity: str, features: str) -> Attributes:
    if not isinstance(similarity, str) or similarity not in _READ_AS:
        raise InputError(f"Unknown similarity {similarity!r}. {suggest(similarity, _READ_AS)}")
    return Attributes(Policy(k=None, distance=_READ_AS[similarity]), features)


@dataclass(frozen=True)
class Scoring:
    """A score is the dot product of two vectors, each read as the one term of `attributes` is."""

    attributes: Attributes
    item_column: str
    catalog_rows: int


@dataclass(frozen=True)
class Task:
    layout: Layout
    samples: Samples
    scoring: Scoring | None  # None without queries
    effort: Effort
    in_blocks: bool = False  # whether queries are first searched a block at a time, by `column_generation.cosine`
    has_caps: bool = False  # in that search

    @property
    def settings(self) -> Settings:
        """For sizing the plan. Where `k` differs by group, a usual one stands for them all."""
        policy = self.layout.attributes.policy
        return Settings.of(policy.filled({name: own.default or _USUAL[name] for name, own in policy.per_group.items()}))

    @property
    def block_size(self) -> int:
        """How many groups travel together."""
        return max(_POOL_ROWS_A_BLOCK // max(self.effort.opening(self.settings) or _POOL_ROWS_A_BLOCK, 64), 1)

    @property
    def queries_a_block(self) -> int:
        """How many queries one `BlockSearch` takes."""
        return max(_POOL_ROWS_A_SEARCH // self.effort.in_block(self.settings, 0, has_caps=self.has_caps), 1)

    def with_blocks(self, items: pa.Schema) -> "Task":
        """With `in_blocks` set where the policy and the catalog's columns suit it."""
        attributes, scoring = self.layout.attributes, self.scoring
        if scoring is None or scoring.item_column == VECTOR or attributes.policy.group_columns:
            return self
        if len(attributes.terms) > 1 or scoring.catalog_rows <= self.effort.solved_whole(self.settings):
            return self
        sample = self.samples[scoring.item_column]
        points, scored = points_of(attributes, sample)[0], points_of(scoring.attributes, sample)[0]
        table, _ = rules_of(attributes, items.empty_table())
        in_blocks = bool(sample.num_rows) and not len(scored.starts) and suits_blocks(self.settings, points, table)
        return replace(self, in_blocks=in_blocks, has_caps=bool(table.constraints.counted))

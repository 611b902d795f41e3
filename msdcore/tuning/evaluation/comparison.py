"""The arguments of `evaluate`, checked, and what each engine must make of them."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pyarrow as pa

from msdcore.batch.column_names import Columns
from msdcore.batch.layout import ITEM, Attributes, check_group_inputs
from msdcore.batch.schema import InputSchema, check_policy, shared_id_type
from msdcore.columns.values import is_list_type
from msdcore.errors import InputError
from msdcore.policy import Policy

OURS, TOP_K = "diversified", "top_k"
# Beside the plain names of `layout`, a listed row has the number of its table and the values of `ListTable.values`.
TABLE, ORDER, STATED_RELEVANCE, STATED_DISTANCE = "table_number", "list_order", "stated_relevance", "stated_distance"
LISTED_VALUES = ORDER, STATED_RELEVANCE, STATED_DISTANCE
_STATED = {STATED_RELEVANCE: "relevance", STATED_DISTANCE: "mean_distance"}
PREVIOUS, HELD_OUT, HISTORY = -1, -2, -3  # systems are numbered from 0


def top_k_policy(policy: Policy) -> Policy:
    """The best scores among the eligible items, with no diversity and no other rules."""
    rules = [rule for rule in policy.rules if rule.condition is not None]
    return replace(
        policy,
        diversity=0.0,
        keep=None,
        distance=policy.terms,
        rules=rules,
        order="score",
        exact=False,
        target_gap=None,
    )


def category_column(policy: Policy, category: str | None) -> str | None:
    return category or next(filter(None, (rule.category_column for rule in policy.rules)), None)


class ListTable(NamedTuple):
    """A system's lists, the previous lists or the held-out rows. `values` has a column and a sign for a plain name."""

    source: Any
    number: int
    values: dict[str, tuple[str, int]]


@dataclass(frozen=True)
class Comparison:
    """Each source is an engine's own view of an input, with its `schema`."""

    policy: Policy  # with only the settings and rules that decide which candidates are eligible
    columns: Columns  # with no score column unless the candidates' scores are used
    systems: list[str]
    makes_top_k: bool  # the last system then has no table
    tables: list[ListTable]
    candidates: Any
    catalog: Any
    exclude: Any
    id_columns: dict[str, tuple[str, pa.DataType]]  # the caller's name and the shared type, by plain name
    category: tuple[Any, str] | None
    groups: Any

    @property
    def keys(self) -> list[str]:
        return [plain for plain in self.id_columns if plain != ITEM]

    @property
    def item_source(self) -> Any:
        """The input whose items count as the catalog's."""
        return self.catalog or self.candidates

    def has(self, number: int) -> bool:
        return any(table.number == number for table in self.tables)


def by_name(lists: Any) -> dict[str, Any]:
    if not isinstance(lists, Mapping):
        return {OURS: lists}
    if not lists or not all(isinstance(name, str) for name in lists):
        raise InputError("lists must be a DataFrame, or a mapping from each system's name to its DataFrame.")
    return dict(lists)


def check_comparison(
    read_source: Callable[[Any, str, Columns, Set[str | None], bool], Any],
    lists: Mapping[str, Any],
    catalog: Any,
    policy: Policy,
    columns: Columns,
    exclude: Any,
    *,
    candidates: Any,
    held_out: Any,
    previous: Any,
    category: str | None,
    groups: Any = None,
    history: Any = None,
) -> Comparison:
    """`read_source` takes a table, its label, `columns`, the other names in use, and whether it may be nested."""

    def read(table: Any, label: str, used: Set[str | None] = frozenset(), nested: bool = False) -> Any:
        return None if table is None else read_source(table, label, columns, used, nested)

    check_policy(policy)
    attributes = Attributes(policy, columns.features_name)
    of_items = {columns.score, category_column(policy, category), *attributes.names.values()}
    of_lists = {columns.score, "score", "rank", *_STATED.values()}
    offered = read(candidates, "candidates", of_items, nested=True)
    makes_top_k = offered is not None and columns.score is not None and policy.k is not None
    if makes_top_k and TOP_K in lists:
        raise InputError(f"Given candidates, evaluate makes the lists {TOP_K!r} itself. Name yours otherwise.")
    if offered and makes_top_k:
        offered.schema.check_numeric(columns.score, "the score", "With no scores, set the score column to None.")
    ranked = {
        number: read_source(table, f"lists {name!r}", columns, of_lists, True)
        for number, (name, table) in enumerate(lists.items())
    }
    items = read(catalog, "catalog", of_items)
    wanted = read(held_out, "held-out interactions")
    if previous is not None:
        ranked[PREVIOUS] = read(previous, "previous lists", of_lists, nested=True)
    seen = offered and read(exclude, "exclude table")
    own = offered and read(groups, "groups", set(policy.group_columns))
    shown = read(history, "history", nested=True)

    schemas = [source.schema for source in (*ranked.values(), offered, wanted, seen, shown) if source]
    keyed = [*schemas, *([own.schema] if own else [])]
    ids = {f"q{n}": (name, shared_id_type(name, "the query", keyed)) for n, name in enumerate(columns.queries)}
    ids[ITEM] = columns.item, shared_id_type(columns.item, "the item", [*schemas, *([items.schema] if items else [])])
    homes = [source for source in (items, offered) if source]
    if not homes:
        raise InputError("evaluate needs the items' features: give a catalog, or candidates that carry them.")
    labels = _category(homes, category, policy)
    tables = [ListTable(source, number, _values(source.schema, columns)) for number, source in ranked.items()]
    tables += [ListTable(wanted, HELD_OUT, {})] if wanted else []
    tables += [ListTable(shown, HISTORY, {})] if shown else []
    scored = offered is not None and columns.score in offered.schema
    eligibility = _eligibility(policy, [source.schema for source in homes] if offered else [], scored)
    check_group_inputs(eligibility, own.schema if own else None, None)
    return Comparison(
        eligibility,
        columns if scored else replace(columns, score=None),
        [*lists, *([TOP_K] if makes_top_k else [])],
        makes_top_k,
        tables,
        offered,
        items,
        seen,
        ids,
        labels,
        own,
    )


def _eligibility(policy: Policy, homes: list[InputSchema], scored: bool) -> Policy:
    """Rules drop items with bad values and keep pins past a shortlist, which changes how many tags a group has."""
    counts_tags = any(term.name in ("hamming", "russellrao") and term.universe is None for term in policy.terms)
    rules = [rule for rule in policy.rules if rule.condition is not None or (counts_tags and not rule.per_group)]
    rules = [rule for rule in rules if any(rule.column in home for home in homes)]
    k = policy.k if homes else policy.shared_k
    return replace(top_k_policy(policy), k=k, rules=rules, shortlist=policy.shortlist if scored else None)


def _values(schema: InputSchema, columns: Columns) -> dict[str, tuple[str, int]]:
    orders = [
        (name, sign) for name, sign in (("rank", 1), (columns.score, -1), ("score", -1)) if name and name in schema
    ]
    if not orders:
        raise InputError(f"The {schema.label} need a column 'rank', or a score, to give each list its order.")
    schema.check_numeric(orders[0][0], "the order of a list")
    stated = _STATED if "upper_bound" in schema else {}
    return {ORDER: orders[0], **{plain: (name, 1) for plain, name in stated.items() if name in schema}}


def _category(homes: list[Any], category: str | None, policy: Policy) -> tuple[Any, str] | None:
    name = category_column(policy, category)
    home = next((source for source in homes if name in source.schema), homes[0])
    if name is None or (category is None and name not in home.schema):
        return None
    if not is_list_type(home.schema.type_of(name, "the category")):
        home.schema.id_type(name, "the category")
    return home, name

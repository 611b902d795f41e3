"""Each kind of value under a rule, through each front door. The scores are 4, 3, 2, 1, and two items are chosen."""

import warnings
from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal
from enum import Enum
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from msdcore import Budget, Cap, InputError, InputWarning, Policy, PolicyError, Quota, Slots, policy_from_dict, select
from msdcore.spark import attributes, diversify
from msdcore.spark.compatibility import from_arrow
from tests.columns.front_doors import PLANS, by_pandas, by_select, items_of, spark_lists
from tests.spark.cases import setting

pytestmark = pytest.mark.filterwarnings("error::msdcore.InputWarning")

SCORES, FEATURES = [4.0, 3.0, 2.0, 1.0], np.eye(4)
TAGS = [["red", "wool"], ["wool"], ["silk"], []]
DAYS = [date(2025, 3, day) for day in (9, 9, 10, 11)]
MIDNIGHTS = np.array(DAYS, "datetime64[us]")
PRICES = [4.15, 4.15, 9, 9]
ENDING_HIGH = [1, 2, 3, 9.99]
Colour = Enum("Colour", "RED GREEN BLUE")
ONE_EACH = Cap("x", 1)


def one_of(value):
    return Cap("x", 1, value=value)


# What Spark can hold too.
TYPED = {
    "JSON": (ONE_EACH, pa.array(['["red","wool"]', '["wool"]', '["silk"]', "[]"]), [0, 2]),
    "Python": (ONE_EACH, pa.array(map(str, TAGS)), [0, 2]),
    "NumPy": (ONE_EACH, pa.array(str(np.array(tags)) for tags in TAGS), [0, 2]),
    "PostgreSQL": (one_of("wool"), pa.array(['{"deep red",wool}', "{wool}", "{silk}", "{}"]), [0, 2]),
    "lists among words": (ONE_EACH, pa.array(["['red', 'wool']", "wool", "silk", None]), [0, 2]),
    "printed numbers": (one_of(8), pa.array(["[7, 8]", "[8]", "[9]", "[]"]), [0, 2]),
    "arrays": (ONE_EACH, pa.array(TAGS), [0, 2]),
    "a date in timestamps": (one_of(DAYS[0]), pa.array(MIDNIGHTS), [0, 2]),
    "a timestamp in dates": (one_of(datetime(2025, 3, 9)), pa.array(DAYS), [0, 2]),
    "text in dates": (one_of("2025-03-09"), pa.array(DAYS), [0, 2]),
    "a date in text": (one_of(DAYS[0]), pa.array(map(str, DAYS)), [0, 2]),
    "text in integers": (one_of("8"), pa.array([8, 8, 9, 9]), [0, 2]),
    "an integer in text": (one_of(8), pa.array(["8", "8", "9", "9"]), [0, 2]),
    "text in flags": (one_of("true"), pa.array([True, True, False, False]), [0, 2]),
    "float32 amounts": (Budget("x", 8.30), pa.array(PRICES, pa.float32()), [0, 1]),
    "float32 labels": (Quota("x", 9.99, 1), pa.array(ENDING_HIGH, pa.float32()), [0, 3]),
    "decimals": (Quota("x", 9.99, 1), pa.array([Decimal(str(price)) for price in ENDING_HIGH]), [0, 3]),
    "a decimal in doubles": (Quota("x", Decimal("9.99"), 1), pa.array(ENDING_HIGH), [0, 3]),
}
IN_MEMORY = {
    "sets": (ONE_EACH, list(map(set, TAGS)), [0, 2]),
    "cells of every kind": (ONE_EACH, [("red", "wool"), "['wool']", np.array(["silk"]), np.nan], [0, 2]),
    "lists of categories": (ONE_EACH, pa.array(TAGS, pa.list_(pa.dictionary(pa.int8(), pa.string()))), [0, 2]),
    "categories of printed lists": (ONE_EACH, pd.Categorical(list(map(str, TAGS))), [0, 2]),
    "nanoseconds": (one_of(DAYS[0]), MIDNIGHTS.astype("datetime64[ns]"), [0, 2]),
    "a value in nanoseconds": (one_of(np.datetime64("2025-03-09", "ns")), DAYS, [0, 2]),
    "days": (one_of(pd.Timestamp("2025-03-09")), MIDNIGHTS.astype("datetime64[D]"), [0, 2]),
    "a time zone": (one_of(DAYS[0]), pd.Series(MIDNIGHTS).dt.tz_localize("Asia/Tokyo"), [0, 2]),
    "dates beside timestamps": (ONE_EACH, [DAYS[0], datetime(2025, 3, 9), *DAYS[2:]], [0, 2]),
    "numbers beside text": (one_of(8), [8, "8", "S", "M"], [0, 2]),
    "float32 array": (Budget("x", 8.30), np.float32(PRICES), [0, 1]),
    "float32 scalars": (Budget("x", np.float32(8.30)), list(np.float32(PRICES)), [0, 1]),
    "float16": (Budget("x", 8.30), np.float16(PRICES), [0, 1]),
    "nullable float32": (Quota("x", 9.99, 1), pd.array([1, None, 3, 9.99], "Float32"), [0, 3]),
    "a float32 value": (Quota("x", np.float32(9.99), 1), np.array(ENDING_HIGH), [0, 3]),
    "intervals": (ONE_EACH, pd.cut([5, 6, 50, 60], 2), [0, 2]),
    "one interval": (one_of(pd.Interval(0, 10)), pd.Series(pd.cut([5, 6, 50, 60], [0, 10, 99])), [0, 2]),
    "months": (ONE_EACH, pd.Series(pd.PeriodIndex(["2025-03", "2025-03", "2025-04", "2025-05"], freq="M")), [0, 2]),
    "UUIDs": (ONE_EACH, [UUID(int=number) for number in (1, 1, 2, 3)], [0, 2]),
    "text in UUIDs": (one_of(str(UUID(int=1))), [UUID(int=number) for number in (1, 1, 2, 3)], [0, 2]),
    "a UUID in text": (one_of(UUID(int=1)), [str(UUID(int=number)) for number in (1, 1, 2, 3)], [0, 2]),
    "enums": (one_of(Colour.RED), [Colour.RED, Colour.RED, Colour.GREEN, Colour.BLUE], [0, 2]),
}
REFUSED = {
    "a word in integers": (one_of("eight"), [8, 8, 9, 9], "type str, .* int64"),
    "a number in words": (one_of(8), ["S", "M", "L", "L"], "type int, .* string"),
    "a number with zeros": (one_of(7), ["007", "7", "8", "9"], "type int, .* string.*'007'"),
    "noon in dates": (one_of(datetime(2025, 3, 9, 12)), DAYS, "type datetime, .* date32"),
    "a number in dates": (one_of(20250309), DAYS, "type int, .* date32"),
}


def top_two(*rules):
    return Policy(k=2, diversity=0, rules=rules)


def one_group(column):
    rows = {"query_id": [0] * 4, "item_id": range(4), "score": SCORES, "features": FEATURES.tolist()}
    return pa.table(rows | {"x": column})


@pytest.mark.parametrize("door", [by_select, by_pandas])
@pytest.mark.parametrize("kind", TYPED | IN_MEMORY)
def test_each_kind_in_memory(kind, door):
    rule, column, expected = (TYPED | IN_MEMORY)[kind]
    assert door(top_two(rule), SCORES, FEATURES, {"x": column}) == expected


@pytest.mark.parametrize("kind", TYPED)
def test_each_kind_in_each_container(kind):
    polars = pytest.importorskip("polars")
    rule, column, expected = TYPED[kind]
    table = pa.table({"x": column})
    series = (column.to_pylist(), column.to_pandas(), polars.from_arrow(column))
    exact = series[1:] if column.type == pa.float32() else series  # a Python float has lost its width
    for given in (table, table.to_batches()[0], polars.from_arrow(table), *({"x": column} for column in exact)):
        assert by_select(top_two(rule), SCORES, FEATURES, given) == expected


@pytest.mark.parametrize("plan", PLANS[:4])
def test_each_kind_in_each_plan(spark, plan):
    """In one run: each kind has a column, a rule and a group, and in the other groups its column has no effect."""
    count, rules = 4 * len(TYPED), []
    rows = {"query_id": np.repeat(list(TYPED), 4), "item_id": range(count), "score": SCORES * len(TYPED)}
    for place, (kind, (rule, column, _)) in enumerate(TYPED.items()):
        own = np.arange(count) - 4 * place
        rows[kind] = column.take(pa.array(own, mask=(own < 0) | (own > 3)))
        if isinstance(rule, Budget):
            rows[kind] = rows[kind].fill_null(0)
        rules.append(replace(rule, of=kind) if isinstance(rule, Budget) else replace(rule, by=kind))
        rules[-1] = replace(rules[-1], soft=True) if isinstance(rule, Quota) else rules[-1]
    lists = spark_lists(spark, plan, pa.table(rows | {"features": np.eye(count).tolist()}), top_two(*rules))
    found = {kind: [item % 4 for item in items_of(row)] for kind, row in lists.items()}
    assert found == {kind: expected for kind, (_, _, expected) in TYPED.items()}


@pytest.mark.long
def test_a_split_catalog_prices_a_value_in_its_columns_type(spark):
    """The only items that meet the quota score worst, and lie far outside the first pool."""
    count, random = 3000, np.random.default_rng(0)
    price = pa.array(np.where(np.arange(count) < 3, 9.99, 1), pa.float32())
    rows = {"query_id": [0] * count, "item_id": range(count), "score": np.arange(count) * 1.0, "price": price}
    rows |= {"features": random.normal(size=(count, 2)).tolist(), "tags": [f"{{a{n // 2},b}}" for n in range(count)]}
    policy = Policy(k=3, diversity=0, rules=[Quota("price", "9.99", 1), Cap("tags", 1, value="a1499")])
    assert items_of(spark_lists(spark, "split catalog", pa.table(rows), policy)[0]) == [2, 2997, 2999]


@pytest.mark.parametrize("kind", REFUSED)
def test_a_value_that_cannot_have_its_columns_type_is_refused_before_any_list(spark, kind):
    rule, column, types = REFUSED[kind]
    message = rf"Cap\(by='x'.* column 'x': .*{types}"
    for door in (by_select, by_pandas):
        with pytest.raises(InputError, match=message):
            door(top_two(rule), SCORES, FEATURES, {"x": column})
    for plan in PLANS[:4] if kind in ("a word in integers", "a number in words") else PLANS[:1]:
        with pytest.raises(InputError, match=message):
            spark_lists(spark, plan, one_group(column), top_two(rule))


def said_by(run, *arguments):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = run(*arguments)
    return result, [str(warning.message) for warning in said if warning.category is InputWarning]


@pytest.mark.parametrize("door", ["select", "pandas", *PLANS[:4]])
def test_an_unknown_value_and_text_that_may_be_a_list_are_each_said_once(spark, door):
    column, policy = ["red|wool", "wool", "Silk", "a"], top_two(ONE_EACH, Cap("x", 0, value="silk"))
    if door in PLANS:
        lists, said = said_by(spark_lists, spark, door, one_group(column), policy)
        items = items_of(lists[0])
    else:
        items, said = said_by(by_select if door == "select" else by_pandas, policy, SCORES, FEATURES, {"x": column})
    separator, unknown = said
    assert items == [0, 1]
    assert "Column 'x'" in separator and "split(column, ' *[|] *')" in separator
    assert unknown.endswith("no item has the value 'silk'. Did you mean 'Silk'?")


@pytest.mark.parametrize("most_labels", [2, 100])
def test_a_value_beyond_the_first_rows_is_found(spark, monkeypatch, most_labels):
    monkeypatch.setattr(attributes, "SAMPLE_ROWS", 1)
    monkeypatch.setattr(attributes, "_MOST_LABELS", most_labels)
    rows = from_arrow(spark, one_group([["a"], ["b"], ["c"], ["d", "e"]]))
    _, said = said_by(diversify, rows, None, top_two(one_of("e"), one_of("z")))
    assert [message.partition(": ")[2] for message in said] == ["no item has the value 'z'."]


def test_a_broken_list_is_never_taken_for_an_empty_one():
    for text in ('["red", "wo', "['a' 'b' ... 'wool']"):
        with pytest.raises(InputError, match="Column 'x', row 0"):
            by_select(top_two(ONE_EACH), SCORES, FEATURES, {"x": [text, "a", "b", "c"]})
        assert by_pandas(top_two(ONE_EACH), SCORES, FEATURES, {"x": [text, "a", "b", "c"]}) == [1, 2]


def test_slots_come_back_as_they_were_given():
    slots = [UUID(int=number) for number in (1, 1, 2, 3)]
    assert select(FEATURES, top_two(Slots("x")), SCORES, {"x": slots}).slots == (slots[0], slots[2])


@pytest.mark.long
@pytest.mark.skipif(not hasattr(F, "collate"), reason="collations came with Spark 4.0")
@pytest.mark.parametrize(("plan", "collation"), [("broadcast", "UTF8_LCASE"), ("catalog", "UNICODE_CI_AI")])
def test_a_collation_says_which_labels_are_equal(spark, plan, collation):
    brands = ["Acme", "ACME" if collation == "UTF8_LCASE" else "ÁCME", "Bolt", "Cog"]
    rows = from_arrow(spark, one_group(brands)).withColumn("x", F.collate("x", collation))
    rows = rows.withColumn("y", F.array("x"))
    assert items_of(spark_lists(spark, plan, rows, top_two(ONE_EACH, Cap("y", 0, value="bolt")))[0]) == [0, 3]
    assert items_of(spark_lists(spark, plan, rows, top_two(Cap("y", 1), Cap("x", 0, value="BOLT")))[0]) == [0, 3]


@pytest.mark.skipif(not hasattr(F, "collate"), reason="collations came with Spark 4.0")
def test_an_exclusion_meets_every_spelling_that_its_collation_allows(spark):
    rows = from_arrow(spark, one_group(["a", "b", "c", "d"])).withColumn("item_id", F.col("x"))
    seen = spark.sql("SELECT 0 AS query_id, collate('A', 'UTF8_LCASE') AS item_id")
    assert items_of(diversify(rows, None, top_two(), exclude=seen, partitions=1).first()) == ["b", "c"]


def test_the_padding_of_char_does_not_count(spark):
    spark.sql("CREATE TABLE padded (item_id CHAR(3), x CHAR(5), features ARRAY<DOUBLE>) USING parquet")
    try:
        spark.sql("INSERT INTO padded VALUES " + ", ".join(f"('{x[0]}', '{x}', array(1))" for x in ("ab", "cd", "ef")))
        candidates = spark.createDataFrame(
            [(0, "a", 3.0), (0, "c", 2.0), (0, "e", 1.0)], ["query_id", "item_id", "score"]
        )
        lists = diversify(candidates, spark.table("padded"), top_two(Cap("x", 0, value="ab")), partitions=1)
        assert items_of(lists.first()) == ["c", "e"]
    finally:
        spark.sql("DROP TABLE padded")


@pytest.mark.parametrize("plan", ["broadcast", "inline"])
def test_a_date_is_midnight_in_the_sessions_time_zone(spark, plan):
    instants = [datetime(2025, 3, day, 15, tzinfo=UTC) for day in (8, 8, 9, 10)]
    with setting(spark, "spark.sql.session.timeZone", "Asia/Tokyo"):
        assert items_of(spark_lists(spark, plan, one_group(instants), top_two(one_of(DAYS[0])))[0]) == [0, 2]


def test_numbers_and_flags_that_a_template_quoted_are_read():
    rules = [
        {"budget": {"of": "x", "at_most": "40"}},
        {"cap": {"by": "7", "at_most": "2", "value": "8", "soft": "True"}},
    ]
    quoted = {"k": "10", "diversity": "0.5", "distance": {"name": "minkowski", "p": "1.5"}, "rules": rules}
    policy = policy_from_dict(quoted)
    assert (policy.k, policy.diversity, policy.distance.p) == (10, 0.5, 1.5)
    assert policy.rules == (Budget("x", 40), Cap("7", 2, value="8", soft=True))
    with pytest.raises(PolicyError, match=r"k must be a whole number .* not 'ten'"):
        policy_from_dict({"k": "ten"})

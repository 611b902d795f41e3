"""One logical table, written in random physical types. The lists are checked on the logical values alone."""

import json
import random
from collections import Counter
from datetime import date, datetime
from decimal import Decimal
from itertools import combinations
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from msdcore import Budget, Cap, Pin, Policy, Quota
from tests.columns.front_doors import PLANS, by_pandas, by_select, items_of, spark_lists

pytestmark = pytest.mark.filterwarnings("ignore::msdcore.InputWarning")
SIZE, K = 9, 3
WORDS = ["red", "deep blue", "men's", 'a "b"', "x,y", "é"]


def as_postgres(tags):
    return "{" + ",".join(json.dumps(tag, ensure_ascii=False) for tag in tags) + "}"


def as_decimal(cents):
    return Decimal(cents).scaleb(-2)


def each(convert, kind=None):
    return lambda values: pa.array(list(map(convert, values)), kind)


# For each logical column, the ways to write it that Spark can hold, and then the others.
WRITERS = {
    "tags": (
        [pa.array, each(json.dumps), each(str), each(lambda tags: str(np.array(tags))), each(as_postgres)],
        [lambda rows: list(map(set, rows)), lambda rows: pd.Categorical(list(map(str, rows)))],
    ),
    "day": (
        [pa.array, each(date.isoformat), each(lambda day: datetime(day.year, day.month, day.day))],
        [list, lambda days: np.array(days, "datetime64[ns]"), lambda days: pd.to_datetime(days).tz_localize("CET")],
    ),
    "seller": (
        [each(int, pa.int8()), each(str), each(float), each(Decimal)],
        [np.uint16, lambda numbers: pd.array(numbers, "Int64"), pd.Categorical],
    ),
    "family": ([pa.array, each(lambda number: bytes([number]))], [lambda numbers: [UUID(int=n) for n in numbers]]),
    "cents": (
        [each(lambda cents: cents / 100, pa.float32()), each(lambda cents: cents / 100), each(as_decimal)],
        [lambda cents: list(np.float32(np.divide(cents, 100))), lambda cents: list(map(as_decimal, cents))],
    ),
    "pinned": (
        [pa.array, each(int), each(lambda flag: 1.0 if flag else np.nan), each(lambda flag: flag or None, pa.bool_())],
        [np.array, list],
    ),
}


def draw(chance):
    table = {
        "tags": [chance.sample(WORDS, chance.randint(1, 2)) for _ in range(SIZE)],
        "day": [date(2025, 3, chance.randint(8, 10)) for _ in range(SIZE)],
        "seller": [chance.randint(7, 10) for _ in range(SIZE)],
        "family": [chance.randint(0, 7) for _ in range(SIZE)],
        "cents": [chance.choice([415, 110, 999, 230]) for _ in range(SIZE)],
        "pinned": [row == 0 and chance.random() < 0.3 for row in range(SIZE)],
    }
    limits = {name: chance.choice(table[name]) for name in ("day", "seller")}
    return table, limits | {"cents": sum(chance.sample(table["cents"], K))}


def obeys(rows, table, limits):
    held = {name: [column[row] for row in rows] for name, column in table.items()}
    return (
        max(Counter(tag for tags in held["tags"] for tag in tags).values()) <= 2
        and held["day"].count(limits["day"]) <= 1
        and limits["seller"] in held["seller"]
        and len(set(held["family"])) == len(rows)
        and sum(held["cents"]) <= limits["cents"]
        and sum(held["pinned"]) == sum(table["pinned"])
    )


def cases(seed, *, for_spark):
    """Scores, columns and a policy, with the one best list. Powers of two as scores leave no ties."""
    chance = random.Random(seed)
    while True:
        table, limits = draw(chance)
        scores = chance.sample([2.0**power for power in range(SIZE)], SIZE)
        allowed = [rows for rows in combinations(range(SIZE), K) if obeys(rows, table, limits)]
        if not allowed:
            continue
        writers = {name: typed if for_spark else typed + others for name, (typed, others) in WRITERS.items()}
        day = chance.choice([limits["day"], limits["day"].isoformat()])
        seller = chance.choice([int, str, float, np.int32, Decimal])(limits["seller"])
        limit = chance.choice([float, np.float32, Decimal])(str(as_decimal(limits["cents"])))
        rules = [Cap("tags", 2), Cap("day", 1, day), Quota("seller", seller, 1), Cap("family", 1)]
        policy = Policy(k=K, diversity=0, exact=True, rules=[*rules, Budget("cents", limit), Pin("pinned")])
        columns = {name: chance.choice(writers[name])(values) for name, values in table.items()}
        yield policy, scores, columns, list(max(allowed, key=lambda rows: sum(scores[row] for row in rows)))


@pytest.mark.parametrize("door", [by_select, by_pandas])
def test_in_memory(door):
    for _, (policy, scores, columns, best) in zip(range(80), cases(0, for_spark=False), strict=False):
        assert door(policy, scores, np.eye(SIZE), columns) == best, (policy, columns)


@pytest.mark.parametrize("plan", PLANS[:4])
def test_in_spark(spark, plan):
    policy, scores, columns, best = next(cases(plan, for_spark=True))
    rows = {"query_id": [0] * SIZE, "item_id": range(SIZE), "score": scores, "features": np.eye(SIZE).tolist()}
    assert items_of(spark_lists(spark, plan, pa.table(rows | columns), policy)[0]) == best

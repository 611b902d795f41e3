"""Candidates in the shapes that retrieval gives: nested, padded, and with ids of another type."""

from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from msdcore import Cap, InputError, Policy, select
from msdcore.spark import diversify_pandas, flatten
from tests.spark.cases import offers, on_pandas, on_spark, shop, table, with_column

CATALOG = shop()
CANDIDATES = offers(CATALOG, groups=3)
POLICY = Policy(k=4, rules=[Cap("brand", 2)])
IDS = [*CANDIDATES["item_id"].to_numpy().reshape(3, -1).tolist(), [], None]
SCORES = [*CANDIDATES["score"].to_numpy().reshape(3, -1).tolist(), [], None]
PAIRS = [ids and list(zip(ids, scores, strict=True)) for ids, scores in zip(IDS, SCORES, strict=True)]
SHAPES = {
    "arrays": {"item_id": IDS, "score": SCORES},
    "a map": {"found": pa.array(PAIRS, pa.map_(pa.int64(), pa.float64()))},
    "structs": {"found": pa.array(PAIRS, pa.list_(pa.struct({"item_id": pa.int64(), "score": pa.float64()})))},
}


@pytest.fixture(scope="module")
def expected():
    return on_pandas(CANDIDATES, CATALOG, POLICY)


@pytest.mark.parametrize("engine", ["spark", "pandas"])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_lists_that_rows_give(request, expected, shape, engine):
    run = on_spark(request.getfixturevalue("spark")) if engine == "spark" else on_pandas
    lists = run(pa.table({"query_id": range(5), **SHAPES[shape]}), CATALOG, POLICY)
    assert [(row["status"], row["dropped"]) for row in map(lists.pop, (3, 4))] == [("empty", 0)] * 2
    assert lists == expected


def test_arrays_of_different_lengths_are_dropped_and_never_paired_wrongly(run):
    row = run(table("query_id item_id score", (0, [0, 3, 6], [1.0, 2.0])), CATALOG, POLICY)[0]
    assert (row["selection"], row["dropped"]) == ([], 3)


def test_whole_doubles_join_integers_and_come_back_as_doubles(run, expected):
    doubles = with_column(CANDIDATES, "item_id", CANDIDATES["item_id"].cast(pa.float64()))
    odd = table("query_id score item_id", (0, 99.0, 3.5), (0, 99.0, 2.0**53))
    lists = run(pa.concat_tables([doubles, odd]), CATALOG, POLICY)
    assert lists == expected | {0: expected[0] | {"dropped": 2}}
    assert type(lists[0]["selection"][0]["item_id"]) is float


@pytest.mark.parametrize("shape", ["rows", "arrays", "dicts"])
def test_uuids_join_their_text_and_come_back_as_uuids(shape):
    def uuids(numbers):
        return [UUID(int=number) for number in numbers]

    plain = flatten(diversify_pandas(CANDIDATES.to_pandas(), CATALOG.to_pandas(), POLICY))
    catalog = CATALOG.to_pandas().assign(item_id=lambda frame: list(map(str, uuids(frame["item_id"]))))
    candidates = pd.DataFrame({"query_id": uuids(range(3)), "item_id": map(uuids, IDS[:3]), "score": SCORES[:3]})
    if shape == "rows":
        candidates = candidates.explode(["item_id", "score"])
    elif shape == "dicts":
        found = map(dict, map(zip, candidates.pop("item_id"), candidates.pop("score")))
        candidates["found"] = list(found)
    rows = flatten(diversify_pandas(candidates, catalog, POLICY))
    assert [rows[name].tolist() for name in ("query_id", "item_id")] == [
        uuids(plain[name]) for name in ("query_id", "item_id")
    ]


@pytest.mark.parametrize("padding", [np.finfo(np.float32).min, 3.4e38, -1e30, np.finfo(float).min, -(2**63)])
def test_a_padding_score_never_wipes_out_relevance(expected, padding):
    spare = next(item for item in CATALOG["item_id"].to_pylist() if item not in IDS[0])
    padded = pa.concat_tables([CANDIDATES, table("query_id item_id score", (0, spare, float(padding)))])
    assert on_pandas(padded, CATALOG, POLICY) == expected | {0: expected[0] | {"dropped": 1}}
    with pytest.raises(InputError, match=r"row 2 .* pads a short result"):
        select(np.eye(3), Policy(k=2), [1, 2, padding])


def test_dicts_in_a_catalog_are_not_taken_for_candidates():
    catalog = CATALOG.to_pandas()
    expected = diversify_pandas(CANDIDATES.to_pandas(), catalog, POLICY)
    catalog["features"] = [dict(zip("uvwxyz", row, strict=True)) for row in catalog["features"]]
    catalog["unused"] = [{"title": "a", "stock": 1}] * len(catalog)
    pd.testing.assert_frame_equal(diversify_pandas(CANDIDATES.to_pandas(), catalog, POLICY), expected)

"""Mistakes in schemas and options are refused before any Spark job starts."""

import pyarrow as pa
import pytest

from msdcore import Budget, Cap, InputError, Matroid, MsdError, Pin, Policy
from msdcore.limits import MAX_DIMENSIONS
from msdcore.spark import Columns, diversify, flatten
from tests.spark.cases import carrying, offers, on_pandas, on_spark, shop, table, with_column

CATALOG = shop()
CANDIDATES = offers(CATALOG)
AS_TEXT = CANDIDATES["item_id"].cast(pa.string())
MISTAKES = {
    "No column 'query' .* candidates. Did you mean 'query_id'": {"columns": Columns(query="query")},
    "No column 'scores' .* Did you mean 'score'": {"columns": Columns(score="scores")},
    "No column 'score' .* set the score column to None": {"candidates": CANDIDATES.drop_columns("score")},
    "No column 'Features' .* Did you mean 'features'": {"columns": Columns(features="Features")},
    "No column 'brnad' .* catalog or the candidates. Did you mean 'brand'": {"rules": [Cap("brnad", 1)]},
    "No column 'features' .* in the candidates": {"catalog": None},
    "No column 'item_id' .* exclude table": {"exclude": CANDIDATES.drop_columns("item_id")},
    "'item_id' .*string in the candidates but int64 in the catalog": {
        "candidates": with_column(CANDIDATES, "item_id", AS_TEXT)
    },
    "'score' .* has type (large_)?string; it must hold numbers": {
        "candidates": with_column(CANDIDATES, "score", AS_TEXT)
    },
    "'price' .* has type double; it must hold vectors": {"columns": Columns(features="price")},
    "'tags' .* it must hold vectors": {"columns": Columns(features="tags")},
    "'brand' .*Budget.* it must hold numbers": {"rules": [Budget("brand", 3)]},
    "'brand' .*Pin.* it must hold true or false": {"rules": [Pin("brand")]},
    "'Status' clashes with the output column 'status'": {
        "candidates": CANDIDATES.rename_columns({"query_id": "Status"}),
        "columns": Columns(query="Status"),
    },
    "'rank' clashes with the output column 'rank'": {
        "candidates": CANDIDATES.rename_columns({"item_id": "rank"}),
        "catalog": CATALOG.rename_columns({"item_id": "rank"}),
        "columns": Columns(item="rank"),
    },
    "Matroid rule needs a catalog": {
        "rules": [Matroid(lambda rows: True)],
        "candidates": carrying(CANDIDATES, CATALOG, ["features"]),
        "catalog": None,
    },
    "columns must be a Columns": {"columns": {"query": "user"}},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_before_any_work(spark, message):
    arguments = {"candidates": CANDIDATES, "catalog": CATALOG} | MISTAKES[message]
    policy = Policy(k=3, rules=arguments.pop("rules", ()))
    jobs = spark.sparkContext.statusTracker().getJobIdsForGroup
    before = max(jobs(), default=-1)
    for run in (on_spark(spark), on_pandas):
        with pytest.raises(MsdError, match=message):
            run(policy=policy, **arguments)
    assert max(jobs(), default=-1) == before


@pytest.mark.parametrize(
    ("options", "message"), [({"plan": "brodcast"}, "Did you mean 'broadcast'"), ({"partitions": 0}, "at least 1")]
)
def test_a_wrong_option_is_named(spark, options, message):
    with pytest.raises(InputError, match=message):
        diversify(spark.createDataFrame(CANDIDATES), spark.createDataFrame(CATALOG), Policy(k=3), **options)


@pytest.mark.parametrize("options", [{"query": []}, {"item": None}, {"score": 3}, {"query": ["a", "b"], "item": "a"}])
def test_columns_must_be_distinct_names(options):
    with pytest.raises(InputError, match="Columns: "):
        Columns(**options)


def test_a_column_in_use_may_not_be_there_twice(spark):
    candidates = spark.createDataFrame(CANDIDATES).select("*", "score")
    with pytest.raises(InputError, match="2 columns named 'score'"):
        on_spark(spark)(candidates, CATALOG, Policy(k=3))


def test_pandas_input_is_sent_to_the_pandas_entry():
    with pytest.raises(InputError, match="use diversify_pandas"):
        diversify(CANDIDATES.to_pandas(), None, Policy(k=3))


def test_text_that_is_no_vector_is_refused(run):
    with pytest.raises(InputError, match=r"'brand' holds text like 'brand \d'"):
        run(CANDIDATES, CATALOG, Policy(k=3), columns=Columns(features="brand"))


def test_too_many_dimensions_are_refused(run):
    catalog = table("item_id features", (0, [1.0] * (MAX_DIMENSIONS + 1)))
    with pytest.raises(InputError, match=f"limit .* {MAX_DIMENSIONS:,}"):
        run(CANDIDATES, catalog, Policy(k=3))


def test_flatten_names_a_clash_and_a_wrong_input(spark):
    candidates = spark.createDataFrame(CANDIDATES.rename_columns({"query_id": "rank"}))
    lists = diversify(candidates, spark.createDataFrame(CATALOG), Policy(k=3), Columns(query="rank"))
    with pytest.raises(InputError, match="'rank' clashes"):
        flatten(lists)
    with pytest.raises(InputError, match="no column 'selection'"):
        flatten(candidates)

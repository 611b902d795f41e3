import json
from datetime import date

import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.recommendation import ALS

from msdcore import Cap, Distance, InputError, Policy, PolicyError
from msdcore.spark import Columns, Diversifier, diversify
from tests.spark.near_duplicate_shop import near_duplicate_shop

POLICY = Policy(k=4, diversity=0.6, distance=Distance(transform="exp", param=5), rules=[Cap("brand", 1)])
# What the first version wrote. It must load for ever.
FORMAT_1 = {
    "class": "msdcore.spark.transformer.Diversifier",
    "timestamp": 0,
    "sparkVersion": "4.2.0",
    "uid": "Diversifier_1",
    "paramMap": {
        "policy": {"k": 3, "rules": [{"cap": {"by": "brand", "at_most": 1}}]},
        "queryCols": ["shop", "user"],
        "itemCol": "item",
        "scoreCol": None,
        "featuresCol": "vector",
    },
    "defaultParamMap": {},
    "msdcoreFormat": 1,
    "tables": [],
}


def write_metadata(folder, metadata):
    (folder / "metadata").mkdir(parents=True)
    (folder / "metadata" / "part-00000").write_text(json.dumps(metadata))
    return str(folder)


@pytest.mark.long
def test_it_follows_als_in_a_pipeline_that_saves_and_loads(spark, tmp_path):
    candidates, items = near_duplicate_shop(groups=8)
    ratings = spark.createDataFrame(candidates, "user int, item int, rating double")
    catalog, seen = spark.createDataFrame(items).withColumnRenamed("item_id", "item"), ratings.where("item % 4 = 0")
    als = ALS(rank=3, maxIter=1, numUserBlocks=1, numItemBlocks=1, seed=0)
    model = Pipeline(stages=[als, Diversifier(POLICY, catalog, exclude=seen)]).fit(ratings)
    columns = Columns("user", "item", "prediction")
    expected = sorted(diversify(model.stages[0].transform(ratings), catalog, POLICY, columns, seen).collect())
    model.save(str(tmp_path / "model"))

    loaded = PipelineModel.load(str(tmp_path / "model"))
    assert [len(row.selection) for row in expected] == [4] * 8
    assert sorted(loaded.transform(ratings).collect()) == expected
    assert (loaded.stages[1].uid, loaded.stages[1].getPolicy()) == (model.stages[1].uid, POLICY)


def test_a_loaded_stage_can_be_saved_over_its_own_folder(spark, tmp_path):
    path = str(tmp_path / "stage")
    Diversifier(POLICY, spark.range(5)).save(path)
    Diversifier.load(path).setPolicy(Policy(k=2)).write().overwrite().save(path)
    loaded = Diversifier.load(path)
    assert (loaded.getPolicy(), loaded.catalog.count(), loaded.exclude) == (Policy(k=2), 5, None)


def test_a_param_map_swaps_the_policy_for_one_call(spark):
    rows = spark.createDataFrame([(1, item, 1.0 * item, [1.0, 1.0 * item]) for item in range(5)])
    stage = Diversifier(Policy(k=2), columns=Columns("_1", "_2", "_3", "_4"))
    assert len(stage.transform(rows, {stage.policy: Policy(k=3)}).first().selection) == 3
    assert stage.getPolicy().k == 2


def test_the_first_saved_format_loads_and_a_later_one_is_refused(spark, tmp_path):
    stage = Diversifier.load(write_metadata(tmp_path / "first", FORMAT_1))
    assert stage.getPolicy() == Policy(k=3, rules=[Cap("brand", 1)])
    assert (stage.getOrDefault("queryCols"), stage.getOrDefault("scoreCol")) == (["shop", "user"], None)
    with pytest.raises(InputError, match="format 3"):
        Diversifier.load(write_metadata(tmp_path / "later", FORMAT_1 | {"msdcoreFormat": 3}))


@pytest.mark.parametrize("policy", [None, Policy(k=2, rules=[Cap("day", 1, date(2026, 1, 31))])])
def test_what_cannot_be_saved_is_refused_before_anything_is_deleted(policy):
    with pytest.raises(PolicyError):
        Diversifier(policy).write()

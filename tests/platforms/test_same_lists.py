"""The lists depend neither on ANSI mode nor on the versions of Spark and the libraries."""

import os

import pyarrow.parquet as pq
import pytest

from tests.job.shop import in_new_process, msd
from tests.spark.cases import setting

pytestmark = pytest.mark.long


def published(folder):
    rows = pq.read_table(folder / "lists").sort_by("shopper_id")
    assert rows.num_rows == 200
    return rows


def demo(spark, folder, ansi):
    with setting(spark, "spark.sql.ansi.enabled", ansi):
        ended = msd("demo", "--no-report", "--folder", folder)
    assert ended.code == 0, ended.err
    return published(folder)


@pytest.fixture(scope="module")
def lists(spark, tmp_path_factory):
    return demo(spark, tmp_path_factory.mktemp("ansi") / "demo", "true")


def test_the_demo_is_the_same_with_ansi_mode_off(spark, lists, tmp_path):
    assert demo(spark, tmp_path / "demo", "false").equals(lists)


@pytest.mark.skipif("MSD_PEER" not in os.environ, reason="needs a second stack: run .ci/stack with the venv active")
def test_the_demo_is_the_same_on_the_other_stack(lists, tmp_path):
    ended = in_new_process(os.environ["MSD_PEER"], "demo", "--no-report", "--folder", "demo", cwd=tmp_path)
    assert ended.code == 0, ended.err
    theirs = published(tmp_path / "demo")
    assert theirs.schema.types == lists.schema.types
    for name in ("selection", "status"):
        assert theirs[name].equals(lists[name])
    assert theirs["objective"].to_pylist() == pytest.approx(lists["objective"].to_pylist(), rel=1e-9)

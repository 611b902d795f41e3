from contextlib import closing
from datetime import date

import pytest

from msdcore.errors import ConfigError
from msdcore.io.publishing.destination import read_output
from msdcore.job.check import check_job
from msdcore.job.config_file import build_config
from msdcore.job.inputs import read_inputs
from msdcore.job.run import run_job
from msdcore.report.study import Study
from msdcore.spark import flatten
from tests.batch.per_group.households import make_shop
from tests.job.shop import USERS
from tests.job.warm import WarmProcess


def settings_in(folder):
    for name, table in make_shop(users=3)._asdict().items():
        table.to_parquet(folder / f"{name}.parquet", index=False)
    return {
        "candidates": str(folder / "candidates.parquet"),
        "catalog": str(folder / "catalog.parquet"),
        "groups": {"path": str(folder / "groups.parquet"), "add": {"size": "2 + int({run_date} > date '2000-01-01')"}},
        "history": {"nights": 2},
        "policy": {"k": {"per_group": "size"}, "rules": [{"repeats": {"at_most": 0}}]},
        "output": str(folder / "lists"),
    }


@pytest.mark.long
def test_a_night_reads_only_the_nights_before_it(spark, tmp_path):
    settings = settings_in(tmp_path)

    def night(day):
        config = build_config(settings, date(2026, 1, day))
        run_job(spark, config)
        rows = read_output(spark, config)
        return set(flatten(rows).select("query_id", "item_id").collect())

    first, third = night(1), night(3)
    assert len(first) == len(third) == 9 and not first & third
    for day, read in {1: [], 3: ["2026-01-01"], 4: ["2026-01-03"]}.items():
        assert read_inputs(spark, build_config(settings, date(2026, 1, day))).versions["history"]["dates"] == read
    config = build_config(settings, date(2026, 1, 3))
    assert "2026-01-01" in dict(check_job(spark, config))["history"]
    study = Study(spark, config)
    figures = study.figures()
    assert figures.loc["diversified", "repeat_share"] == 0 < figures.loc["top_k", "repeat_share"]
    assert figures.loc["top_k", "mean_length"] == 3
    assert study.sample().history.num_rows == 9


@pytest.mark.slow
def test_nights_are_read_from_rows_in_delta(shop, tmp_path_factory):
    policy = {"k": 3, "rules": [{"repeats": {"at_most": 0}}]}
    config = shop.config(output=shop.delta_output(layout="rows"), history={"nights": 1}, policy=policy)
    with closing(WarmProcess(tmp_path_factory.mktemp("warehouse"))) as warm:
        for day in ("2026-01-01", "2026-01-02"):
            ended = warm.msd("run", config, "--run-date", day)
            assert ended.code == 0, ended.err
    assert len(shop.published().drop_duplicates(["query_id", "item_id"])) == 2 * 3 * USERS


def test_repeats_need_a_history(tmp_path):
    with pytest.raises(ConfigError, match="needs history"):
        build_config(settings_in(tmp_path) | {"history": None}, date(2026, 1, 1))

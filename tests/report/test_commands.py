"""The commands on the shared session, from a config and files as a user has them."""

import json

import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

from msdcore import Budget, Cap, Policy, policy_from_dict
from msdcore.cli.main import app
from msdcore.report.content import rule_effects
from msdcore.spark import Columns, diversify_pandas, flatten, tune
from msdcore.spark.tuning import draw_sample
from tests.spark.near_duplicate_shop import near_duplicate_shop

CANDIDATES, CATALOG = near_duplicate_shop(groups=12)
POLICY = {"k": 4, "diversity": 0.5, "rules": [{"cap": {"by": "brand", "at_most": 3}}]}


@pytest.fixture
def msd(spark, tmp_path):
    CANDIDATES.to_parquet(tmp_path / "candidates.parquet")
    CATALOG.to_parquet(tmp_path / "catalog.parquet")
    settings = {name: str(tmp_path / f"{name}.parquet") for name in ("candidates", "catalog")}
    settings |= {"policy": POLICY, "output": str(tmp_path / "lists")}

    def call(command, *arguments, code=0, **changes):
        (tmp_path / "job.yaml").write_text(yaml.safe_dump(settings | changes))
        result = CliRunner().invoke(app, [command, str(tmp_path / "job.yaml"), *map(str, arguments)])
        assert result.exit_code == code, result.output
        return result.output if code else result.stdout

    return call


def test_tune_prints_the_librarys_policy_ready_to_paste(msd):
    expected = tune(CANDIDATES, CATALOG, policy_from_dict(POLICY), keep=0.85)
    printed = msd("tune", "--keep", 0.85)
    assert expected.to_yaml() in printed
    assert "no exp" in printed


def test_mistakes_stop_the_commands_before_any_work(msd, tmp_path):
    assert "evaluation.keep" in msd("tune", "--keep", 95, code=2)
    assert "Did you mean 'path'" in msd("evaluate", code=2, evaluation={"others": {"old": {"pth": "x"}}})
    assert "Nothing is published" in msd("evaluate", code=2)
    assert "ends in .html" in msd("run", "--report", tmp_path / "catalog.parquet", code=2)
    assert "within the config's output" in msd("run", "--report", tmp_path / "lists" / "report.html", code=2)
    assert not (tmp_path / "lists").exists()


def test_a_rule_binds_where_the_list_without_it_breaks_it():
    cap, loose = Cap("brand", 2), Budget("price", at_most=1000)
    policy = Policy(k=5, diversity=0, rules=[cap, loose])
    effects = rule_effects(draw_sample(CANDIDATES, CATALOG, policy, Columns(), None, 100), policy)
    free = flatten(diversify_pandas(CANDIDATES, CATALOG, Policy(k=5, diversity=0))).merge(CATALOG)
    broken = free.groupby(["query_id", "brand"]).size().groupby("query_id").max() > 2
    assert 0 < broken.mean() < 1
    assert [effect.binds for effect in effects] == pytest.approx([broken.mean(), 0])
    capped, plain = (diversify_pandas(CANDIDATES, CATALOG, Policy(5, 0, rules=rules)) for rules in ([cap], []))
    assert [effect.cost for effect in effects] == pytest.approx([1 - capped.relevance.sum() / plain.relevance.sum(), 0])


@pytest.mark.long
def test_the_summary_counts_where_each_soft_rule_gave_way_and_a_gate_can_refuse_it(msd):
    rules = [{"cap": {"by": "brand", "at_most": at_most, "soft": True}} for at_most in (1, 9)]
    policy = {"k": CATALOG.brand.nunique() + 1, "rules": rules}
    assert "Cap(by='brand', at_most=1, soft=True) in 12 lists (100.0%)" in (printed := msd("run", policy=policy))
    assert "at_most=9" not in printed
    assert "12 of 12 lists bent the soft rule" in msd("run", policy=policy, gates={"max_gave_way_share": 0.5}, code=3)


@pytest.mark.slow
def test_evaluate_finds_the_previous_date_and_reads_held_out_csv(msd, tmp_path):
    top = CANDIDATES.groupby("query_id").head(4)
    top[["query_id", "item_id"]].to_csv(tmp_path / "clicks.csv", index=False)
    msd("run", "--run-date", "2026-01-29", policy={"k": 4, "diversity": 0})
    msd("run", "--run-date", "2026-01-31")
    saved, evaluation = tmp_path / "{run_date}.json", {"held_out": str(tmp_path / "clicks.csv")}
    assert "Gini of exposure" in msd("evaluate", "--run-date", "2026-01-31", "--output", saved, evaluation=evaluation)

    systems = json.loads((tmp_path / "2026-01-31.json").read_text())["systems"]
    shared = len(flatten(diversify_pandas(CANDIDATES, CATALOG, policy_from_dict(POLICY))).merge(top)) / len(top)
    assert shared < 1
    assert [systems["top_k"][name] for name in ("ndcg", "previous_overlap")] == pytest.approx([1, 1])
    assert [systems["diversified"][name] for name in ("recall", "previous_overlap")] == pytest.approx([shared] * 2)


@pytest.mark.slow
def test_a_whole_catalog_is_tuned_on_its_own_scale_and_reported(msd, tmp_path, monkeypatch):
    monkeypatch.setattr("msdcore.report.study.POOL", 60)
    queries = pd.DataFrame({"query_id": range(6), "features": CATALOG.features[:60:10].tolist()})
    queries.to_parquet(tmp_path / "queries.parquet")
    form = {"candidates": None, "queries": str(tmp_path / "queries.parquet")}
    tuned = json.loads(msd("tune", "--json", **form))

    msd("run", "--report", tmp_path / "report.html", **form, policy=tuned["policy"])
    page = (tmp_path / "report.html").read_text()
    assert f'<p class="figure">{tuned["relevance_kept"]:.1%}</p>' in page
    assert "Product " in page

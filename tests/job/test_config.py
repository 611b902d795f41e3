import pytest

from msdcore import Cap, MsdError, Quota
from msdcore.job.config_file import load_config
from tests.job.shop import ROOT, msd

CLEAN = "candidates: données.parquet\npolicy:\n  k: 5\n  rules:\n    - cap: {by: brand, at_most: 2}\noutput: out\n"


@pytest.fixture
def load(tmp_path):
    def load(content, run_date=None, *overrides):
        (tmp_path / "job.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(tmp_path / "job.yaml", run_date, overrides)

    return load


@pytest.mark.parametrize("path", sorted((ROOT / "conf").glob("*.yaml")), ids=lambda path: path.name)
def test_the_shipped_configs_load(path):
    assert load_config(path, "2026-01-31").policy.k


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\t\r\n"),
        CLEAN.replace("  ", "\u00a0\u00a0"),
        CLEAN + "gates:\n# max_gap: 1\n",
    ],
)
def test_yaml_as_windows_saves_it_reads_like_the_clean_file(load, content):
    assert load(content) == load(CLEAN)


@pytest.mark.parametrize("value", ["NO", "on", "007", "12:30", "10_20", "12e3"])
def test_a_value_is_not_taken_for_a_flag_or_a_number(load, value):
    config = load(
        CLEAN.replace("cap: {by: brand, at_most: 2}", f"quota: {{by: c, value: {value}, at_least: 1, soft: yes}}")
    )
    assert config.policy.rules == (Quota("c", value, 1, soft=True),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("candidates", "candidate"), "Unknown key 'candidate'. Did you mean 'candidates'"),
        (CLEAN.replace("at_most", "atmost"), r"policy.rules\[0\].cap.*Did you mean 'at_most'"),
        (CLEAN.replace("out\n", "{path: out, fromat: delta}"), "'fromat' in output. Did you mean 'format'"),
        (CLEAN.replace("out\n", "{path: out, format: detla}"), "output.format.*Did you mean 'delta'"),
        (CLEAN.replace("output: out\n", ""), "output is required"),
        (CLEAN + "catalog: {path: a, table: b}", "catalog needs either path or table"),
        (CLEAN + "queries: a", "both candidates and queries"),
        (CLEAN + "gates: {max_short_share: 20}", "gates.max_short_share should be less than or equal to 1"),
        (CLEAN + "output: other", "line 7.*'output' is given twice"),
        (CLEAN + "catalog: \u201cdata\u201d", "line 7.*curly quotes"),
        (CLEAN + 'catalog: "C:\\data"', "line 7.*Windows path"),
        (CLEAN + "catalog: {path: data/{run_date}}", "line 7.*in quotes"),
        (CLEAN + "catalog: data/{run_date}", "catalog uses {run_date}, so the run needs --run-date"),
        (CLEAN + "catalog: data/${run_date}", "is written {run_date}"),
        (CLEAN + "catalog: !!python/name:os.system", "line 7"),
        (CLEAN.replace("  k", "\tk"), "line 3.*not tabs"),
        (CLEAN.replace("k: 5", "k: 1000000"), "k must be.*100,000"),
        (CLEAN.encode("cp1252"), "line 1, is not UTF-8"),
        ("", "must be a YAML mapping"),
        ("#" * 2**21, "limit of 1,048,576 bytes"),
        ("a: " + "[" * 2000, "past the limit"),
        ("a: &a [*a]", "past the limit"),
        ("a0: &a0 [0]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)), "past the limit"),
        ("a0: &a0 {k: 0}\n" + "".join(f"a{n + 1}: &a{n + 1} {{<<: [{f'*a{n},' * 9}]}}\n" for n in range(12)), "limit"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "bytes",
)
def test_a_mistake_is_named(load, content, message):
    with pytest.raises(MsdError, match=message):
        load(content)


def test_overrides_reach_lists_shorthands_and_dotted_keys(load):
    config = load(
        CLEAN,
        None,
        "policy.rules[0].cap.at_most=1",
        "policy.target_gap=1e-3",
        "output.format=delta",
        "spark.conf.spark.sql.shuffle.partitions=7",
    )
    assert (config.policy.rules, config.policy.target_gap) == ((Cap("brand", 1),), 0.001)
    assert (config.output.path, config.output.format) == ("out", "delta")
    assert config.spark.conf == {"spark.sql.shuffle.partitions": "7"}


def test_the_run_date_is_a_date_in_a_filter_with_or_without_quotes(load):
    catalog = "catalog:\n  path: day={run_date}\n  filter: a = {run_date} and b = 'x{run_date}' and c = date {run_date}"
    source = load(CLEAN + catalog, "2026-01-31").catalog
    assert source.path == "day=2026-01-31"
    assert source.filter == "a = DATE '2026-01-31' and b = 'x2026-01-31' and c = DATE '2026-01-31'"


@pytest.mark.parametrize("run_date", ["2026-01-31' OR '1'='1", "2026-02-30", "20260131", "../up", ""])
def test_a_run_date_that_is_no_date_is_refused_before_any_work(shop, run_date):
    ended = msd("run", shop.config(), "--run-date", run_date)
    assert (ended.code, ended.err.count("\n")) == (2, 1)
    assert "--run-date must be a real date" in ended.err
    assert not shop.output.parent.exists()

"""`msd check`: everything that a run does before it writes, on a sample."""

from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession

from msdcore.errors import collected_warnings
from msdcore.io.publishing import Destination
from msdcore.job.config import Config
from msdcore.job.errors import GateError
from msdcore.job.inputs import Inputs, read_inputs
from msdcore.job.lists import columns_of, count_rows, drop_reasons, in_layout, make_lists
from msdcore.job.summary import describe, empty_gate, summarise, tripped_gates
from msdcore.policy import has_matrix
from msdcore.spark.frames import quoted
from msdcore.spark.groups import check_inputs

SAMPLE_GROUPS = 50
SAMPLE_ITEMS = 20_000
_PLANS = {
    "broadcast": "re-rank the candidates; the catalog is sent to each executor once",
    "join": "re-rank the candidates; the catalog is joined to them",
    "inline": "re-rank the candidates by their own features",
}


def check_job(spark: SparkSession, config: Config) -> list[tuple[str, str]]:
    """The plan, as lines to print. Only empty input trips a gate here: a sample's shares are just a warning."""
    destination = Destination.of(spark, config)
    destination.check_owner()
    inputs = read_inputs(spark, config)
    destination.refuse_inputs(inputs.named_tables)
    if empty := empty_gate(count_rows(inputs, config), config.gates):
        raise GateError(f"A run would publish nothing, because {empty[0]}.")
    lines = [("spark", f"{spark.version} on {spark.sparkContext.master}")]
    for key, source in config.sources.items():
        details = [f"{name} {value}" for name, value in inputs.versions[key].items() if name in ("format", "version")]
        details += [f"where {source.filter}"] if source.filter else []
        lines.append((key, ", ".join([source.place, *details])))
    if config.nights:
        found = ", ".join(inputs.versions["history"]["dates"]) or "none"
        lines.append(("history", f"the output's {config.nights} nights before {config.run_date}; published: {found}"))
    lines += [("policy", repr(config.policy)), ("plan", _plan(inputs, config))]

    sample = _sample(inputs, config)
    with collected_warnings() as warned:
        lists = make_lists(sample, config)
    destination.check_schema(in_layout(lists, config).schema)
    summary = summarise(lists, config, count_rows(sample, config))
    tripped = tripped_gates(summary, config.gates)
    replaced = f"the date {config.run_date}" if config.run_date else "the whole table"
    lines.append(("output", f"{destination.root}, {config.output.format}, {config.output.layout}; replaces {replaced}"))
    lines += [("sample" if name == "groups" else "", f"{name}: {value}") for name, value in describe(summary)]
    lines += [("would drop", str(reason)) for reason in drop_reasons(inputs, config)]
    lines += [("warning", destination.warning)] if destination.warning else []
    return lines + [("warning", f"in the sample, {reason}") for reason in [*warned, *tripped]]


def _plan(inputs: Inputs, config: Config) -> str:
    if inputs.candidates is not None:
        with collected_warnings():  # the sample gives the same
            checked = check_inputs(inputs.candidates, inputs.catalog, config.policy, columns_of(config), inputs.exclude)
        return _PLANS[checked.plan]
    groups = "for each query" if config.queries else f"for each {', '.join(config.by)}" if config.by else "in all"
    return f"choose from the whole catalog, one list {groups}"


def _sample(inputs: Inputs, config: Config) -> Inputs:
    if inputs.candidates is not None:
        return replace(inputs, candidates=_first_groups(inputs.candidates, config.group_columns))
    assert inputs.catalog is not None
    is_matrix = has_matrix(config.policy)  # whose rows cannot be cut
    catalog = inputs.catalog if is_matrix else inputs.catalog.limit(SAMPLE_ITEMS)
    queries = None if inputs.queries is None else inputs.queries.limit(SAMPLE_GROUPS)
    # Each use of an unordered limit may otherwise take different rows.
    return replace(inputs, catalog=catalog.localCheckpoint(), queries=queries and queries.localCheckpoint())


def _first_groups(candidates: DataFrame, names: list[str]) -> DataFrame:
    keys = candidates.select(*map(quoted, names)).distinct().orderBy(*map(quoted, names)).limit(SAMPLE_GROUPS)
    return candidates.join(keys.hint("broadcast"), names, how="left_semi").localCheckpoint()

"""One run: read, solve, check the gates, publish."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass

from py4j.protocol import Py4JError
from pyspark.sql import SparkSession

from msdcore.io.publishing import Destination, publish, staging
from msdcore.io.reading.formats import needs_delta
from msdcore.job.config import Config
from msdcore.job.errors import GateError
from msdcore.job.inputs import Inputs, read_inputs
from msdcore.job.lists import count_rows, in_layout, make_lists
from msdcore.job.progress import progress
from msdcore.job.record import RunRecord
from msdcore.job.session import start_spark
from msdcore.job.summary import Summary, describe, empty_gate, summarise, tripped_gates


@dataclass(frozen=True)
class Outcome:
    inputs: Inputs
    summary: Summary
    destination: Destination
    record: RunRecord

    def lines(self) -> list[tuple[str, str]]:
        output, facts = self.destination.output, self.record.facts
        where = self.destination.target if output.format == "parquet" else self.destination.root
        caveat = "" if facts["output"]["atomic"] else "; this file system cannot replace it in one step, Delta can"
        return [
            *describe(self.summary),
            ("time", f"{facts['timings']['total']:.1f} s"),
            ("output", f"{where} ({output.format}{caveat})"),
            ("record", str(self.record.place)),
        ]


@contextmanager
def job_session(config: Config, verbose: bool = False) -> Iterator[SparkSession]:
    """The session that a config needs. One that was running already is used, and left running."""
    was_running = SparkSession.getActiveSession() is not None
    sources = (config.sources | config.evaluation.sources).values()
    with progress("Starting Spark"):
        spark = start_spark(
            master=config.spark.master,
            conf=config.spark.conf,
            delta=config.output.format == "delta" or any(map(needs_delta, sources)),
            hive=any(source.table and not source.table.lower().startswith("delta.`") for source in sources),
            verbose=verbose,
        )
    try:
        yield spark
    finally:
        if not was_running:
            with suppress(Py4JError, OSError):  # it has died, which the run reports
                spark.stop()


def run_job(spark: SparkSession, config: Config) -> Outcome:
    destination = Destination.of(spark, config)
    record = RunRecord(config, destination)

    @contextmanager
    def step(name: str, label: str) -> Iterator[None]:
        with record.step(name), progress(label, spark):
            yield

    with record.kept(), staging(destination, record.run_id) as stage:
        with step("read", "Reading"):
            destination.check_owner()
            inputs = read_inputs(spark, config)
            record.facts["inputs"] = inputs.versions
            destination.refuse_inputs(inputs.named_tables)
            # Before the schemas are checked, since an empty file often has the wrong types.
            rows = count_rows(inputs, config)
            _pass_gates(empty_gate(rows, config.gates), record)
        with step("solve", "Choosing lists"):
            lists = make_lists(inputs, config)
            destination.check_schema(in_layout(lists, config).schema)
            lists = stage.write(lists, "lists")
        with step("gates", "Checking the gates"):
            summary = summarise(lists, config, rows)
            record.facts["summary"] = asdict(summary)
            _pass_gates(tripped_gates(summary, config.gates), record)
        with step("publish", "Publishing"):
            frame, staged_as = in_layout(lists, config), config.output.layout
            if staged_as != "lists" and config.output.format == "parquet":
                frame = stage.write(frame, staged_as)
            record.facts["output"] |= publish(frame, staged_as, stage, destination)
    return Outcome(inputs, summary, destination, record)


def _pass_gates(tripped: list[str], record: RunRecord) -> None:
    record.facts["tripped_gates"] = tripped
    if tripped:
        reasons = "".join(f"\n  - {reason}" for reason in tripped)
        raise GateError(f"Nothing was published, because:{reasons}\nThe run's record is {record.place}")

"""One run: read, solve, check the gates, publish."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace

from pyspark.errors import PySparkRuntimeError
from pyspark.sql import SparkSession

from msdcore.errors import collected_warnings
from msdcore.io.publishing import Destination, Stage, StagedTable, publish, staging
from msdcore.io.reading.formats import needs_delta
from msdcore.job.completeness import KeyCount, check_complete, count_groups, count_keys
from msdcore.job.config import Config
from msdcore.job.errors import GateError
from msdcore.job.exposure import ExposureSummary, make_allocation, recount
from msdcore.job.inputs import Inputs, read_inputs
from msdcore.job.lists import count_rows, drop_reasons, in_layout, make_lists
from msdcore.job.record import RunRecord
from msdcore.job.startup.session import start_spark
from msdcore.job.summary import Summary, describe, empty_gate, summarise, tripped_gates
from msdcore.job.terminal import signals
from msdcore.job.terminal.console import say
from msdcore.job.terminal.progress import progress

# Spark has no reader option for these, so reading an unusual Parquet file sets them on the session.
_SET_BY_READERS = ("spark.sql.parquet.enableVectorizedReader", "spark.sql.legacy.parquet.nanosAsLong")


@dataclass(frozen=True)
class RunOutcome:
    inputs: Inputs
    summary: Summary
    destination: Destination
    record: RunRecord
    exposure: ExposureSummary | None = None

    def lines(self) -> list[tuple[str, str]]:
        output, facts = self.destination.output, self.record.facts
        where = self.destination.target if output.format == "parquet" else self.destination.root
        caveat = "" if facts["output"]["atomic"] else "; this file system cannot replace it in one step, Delta can"
        unsaved = f" (not brought up to date: {self.record.save_failure})" if self.record.save_failure else ""
        return [
            *describe(self.summary),
            *(self.exposure.lines() if self.exposure else ()),
            ("time", f"{facts['timings']['total']:.1f} s"),
            ("output", f"{where} ({output.format}{caveat})"),
            ("record", f"{self.record.place}{unsaved}"),
        ]


@contextmanager
def job_session(config: Config, verbose: bool = False) -> Iterator[SparkSession]:
    """The session that a config needs. One that was running already is used, and left running as it was."""
    # The active session is the calling thread's, and may be none although the process has one.
    if running := SparkSession.getActiveSession() or _default_session():
        with _settings_restored(running):
            yield running
        return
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
        signals.take_back_ctrl_c()
        yield spark
    finally:
        with suppress(Exception):  # it has died, which the run reports
            spark.stop()


def run_job(spark: SparkSession, config: Config) -> RunOutcome:
    destination = Destination.of(spark, config)
    record = RunRecord(config, destination)
    if destination.warning:
        say(f"msd: warning: {destination.warning}", error=True)

    @contextmanager
    def step(name: str, label: str) -> Iterator[None]:
        with record.step(name), progress(label, spark):
            yield

    with record.kept(), staging(destination, record.run_id) as stage, _cancellable(spark, record.run_id):
        with step("read", "Reading"):
            stage.check(destination.check_owner)
            inputs = read_inputs(spark, config)
            record.facts["inputs"] = inputs.versions
            destination.refuse_inputs(inputs.named_tables)
            # Before the schemas are checked, since an empty file often has the wrong types.
            rows = count_rows(inputs, config)
            _pass_gates(empty_gate(rows, config.gates), record)
        with step("solve", "Choosing lists"):
            with collected_warnings() as warned:
                plan = make_allocation(inputs, config)
                lists = make_lists(inputs, config) if plan is None else plan.lists
            record.facts["warnings"] = warned
            for warning in warned:
                say(f"msd: warning: {warning}", error=True)
            stage.check(lambda: destination.check_schema(in_layout(lists, config).schema))
            staged = stage.write(lists, "lists")
        with step("gates", "Checking the gates"):
            summary = summarise(staged.frame, config, rows)
            check_complete(summary.group_keys, count_groups(inputs, config, lists.schema), "groups that were read")
            if summary.dropped:
                summary = replace(summary, dropped_reasons=drop_reasons(inputs, config))
            record.facts["summary"] = summary.for_record()
            tripped, exposure = tripped_gates(summary, config.gates), None
            if plan is not None:
                recount(staged.frame, plan, inputs, config)
                exposure, usage = ExposureSummary.of(plan), str(destination.records / f"{record.run_id}.usage")
                plan.usage.coalesce(1).write.parquet(usage)
                record.facts |= {"exposure": asdict(exposure), "usage": usage}
                tripped += exposure.tripped_gates(config.gates)
            _pass_gates(tripped, record)
        with step("publish", "Publishing"):
            table, count = _to_publish(staged, summary, stage, config)
            record.facts["output"] |= publish(table, count.rows + count.null_rows, stage, signals.committing)
    return RunOutcome(inputs, summary, destination, record, exposure)


def _to_publish(lists: StagedTable, summary: Summary, stage: Stage, config: Config) -> tuple[StagedTable, KeyCount]:
    if config.output.layout == "lists":
        return lists, summary.group_keys
    rows = in_layout(lists.frame, config)
    if config.output.format == "delta":
        return replace(lists, frame=rows), summary.item_keys
    table = stage.write(rows, "rows")
    check_complete(count_keys(table.frame, config.group_columns), summary.item_keys, "items that were chosen")
    return table, summary.item_keys


def _pass_gates(tripped: list[str], record: RunRecord) -> None:
    record.facts["tripped_gates"] = tripped
    if tripped:
        reasons = "".join(f"\n  - {reason}" for reason in tripped)
        raise GateError(f"Nothing was published, because:{reasons}\nThe run's record is {record.place}")


@contextmanager
def _cancellable(spark: SparkSession, run_id: str) -> Iterator[None]:
    """A signal ends this run's Spark jobs, and no others of a shared session."""
    context, tag = spark.sparkContext, f"msdcore-{run_id}"
    context.addJobTag(tag)
    try:
        with signals.cancelled_on_stop(lambda: context.cancelJobsWithTag(tag)):
            yield
    finally:
        with suppress(Exception):
            context.cancelJobsWithTag(tag)
            context.removeJobTag(tag)


def _default_session() -> SparkSession | None:
    try:
        return SparkSession.active()
    except PySparkRuntimeError:
        return None


@contextmanager
def _settings_restored(spark: SparkSession) -> Iterator[None]:
    before = {key: spark.conf.get(key, None) for key in _SET_BY_READERS}
    try:
        yield
    finally:
        with suppress(Exception):  # it has died, which the run reports
            for key, value in before.items():
                if value is None:
                    spark.conf.unset(key)
                else:
                    spark.conf.set(key, value)

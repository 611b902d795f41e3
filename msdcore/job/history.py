"""`history: {nights: N}`: the job's own lists of the dates before the run's."""

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from msdcore.errors import ConfigError
from msdcore.io.publishing import Destination
from msdcore.io.publishing.destination import RUN_DATE
from msdcore.io.reading.sources import Table
from msdcore.io.spark_errors import blamed_on
from msdcore.job.config import Config


def read_nights(spark: SparkSession, config: Config, nights: int) -> Table:
    """The run's own date and later ones are never read, so a rerun gives the same lists. A missing night is empty."""
    if (today := config.run_date) is None:
        raise ConfigError("history.nights counts back from the run date, so the run needs --run-date.")
    destination = Destination.of(spark, config)
    with blamed_on("history"):
        days = [day for day in destination.dates() if 0 < (today - day).days <= nights]
        if not days:
            ids = [*config.group_columns, config.columns.item]
            frame = spark.range(0).select(*(F.lit(None).alias(name) for name in ids))
        elif config.output.format == "delta":
            frame = spark.read.format("delta").load(destination.root.uri).where(F.col(RUN_DATE).isin(days))
        else:
            frame = spark.read.parquet(*((destination.root / f"{RUN_DATE}={day}").literal for day in days))
    return Table(frame, {"path": str(destination.root), "dates": [day.isoformat() for day in days]})

"""Where a report or a table of figures may be written."""

from pyspark.sql import SparkSession

from msdcore.errors import ConfigError
from msdcore.io.storage import Location
from msdcore.job.config import Config


def file_to_write(spark: SparkSession, config: Config, path: str, *suffixes: str) -> Location:
    """The place, once it is known that writing there harms neither an input nor the published lists."""
    if run_date := config.run_date:
        path = path.replace("{run_date}", run_date.isoformat())
    elif "{run_date}" in path:
        raise ConfigError(f"{path} uses {{run_date}}, so the command needs --run-date.")
    if not path.lower().endswith(suffixes):
        raise ConfigError(f"{path!r} must be the name of a file that ends in {suffixes[0]}.")
    place = Location.of(spark, path)
    if place.is_folder():
        raise ConfigError(f"{place} is a folder; name a file.")
    sources = config.sources | config.evaluation.sources
    guarded = {key: source.path for key, source in sources.items() if source.path} | {"output": config.output.path}
    for key, taken in guarded.items():
        pattern = Location.of(spark, taken, sources[key].options if key in sources else None)
        if any(match.holds(place) for match in (pattern, *pattern.matches())):
            raise ConfigError(f"{place} lies within the config's {key}; name another file.")
    return place

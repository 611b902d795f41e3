from pyspark.sql import Column
from pyspark.sql import functions as F


def column(name: str) -> Column:
    """The column with exactly this name, dots and all."""
    return F.col("`" + name.replace("`", "``") + "`")

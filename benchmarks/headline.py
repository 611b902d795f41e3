"""The main cases in one table: the whole catalog, one list, and candidates in Spark."""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import catalog_queries, one_list, spark_speed
from benchmarks.measure import Table, is_quick, spark_session


def main() -> None:
    shrink, table = 10 if is_quick(__doc__) else 1, Table()
    one_list.main_cases(table, 500 // shrink)
    with TemporaryDirectory() as name, spark_session() as spark:
        catalog_queries.against_product(table, spark, Path(name), 3_000 // shrink, 88_000 // shrink)
        spark_speed.main_cases(table, spark, Path(name), 30_000 // shrink)


if __name__ == "__main__":
    main()

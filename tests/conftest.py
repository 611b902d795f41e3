import os
import sys

import pytest

from benchmarks.datasets import data_folder
from tests.job.shop import Shop
from tests.platforms.jvm import QUICK_JVM
from tests.spark.arrow_calls import add_where_missing
from tests.spark.cases import ENGINES, on_pandas, on_spark

os.environ.setdefault("SPARK_SUBMIT_OPTS", QUICK_JVM)
os.environ.setdefault("SPARK_DAEMON_JAVA_OPTS", os.environ["SPARK_SUBMIT_OPTS"])
add_where_missing()


@pytest.fixture(scope="session")
def data(pytestconfig):
    """The folder of public data; tests that ask for it skip where it is absent, unless CI was given some."""
    folder = data_folder()
    if not folder.is_dir():
        if os.environ.get("CI") == "true" and (pytestconfig.rootpath.parent / "shared").is_dir():
            pytest.fail(f"../shared is there, but the public data is not in {folder}")
        pytest.skip("the public data is absent: set MSD_DATA to its folder (docs/benchmarks.md)")
    return folder


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One small local session, without Delta, for every test that needs Spark in this process."""
    from pyspark.sql import SparkSession

    os.environ["PYSPARK_PYTHON"] = sys.executable
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    session = (
        SparkSession.builder.master("local[2]")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.memory", "2g")
        .config("spark.sql.shuffle.partitions", "2")
        .config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse")))
        .config("spark.sql.execution.arrow.pyspark.validateSchema.enabled", "true")
        .getOrCreate()
    )
    session.sparkContext.setLogLevel("ERROR")
    yield session
    session.stop()


@pytest.fixture
def shop(tmp_path):
    return Shop(tmp_path)


@pytest.fixture(scope="module", params=ENGINES)
def run(request):
    """Each plan of `diversify`, and `diversify_pandas`, as a function from Arrow tables to rows by query."""
    return on_pandas if request.param == "pandas" else on_spark(request.getfixturevalue("spark"), request.param)

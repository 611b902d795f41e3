import pytest

from tests.spark.cases import ENGINES, on_pandas, on_spark


@pytest.fixture(scope="module", params=ENGINES)
def run(request):
    """Each plan of `diversify`, and `diversify_pandas`, as a function from Arrow tables to rows by query."""
    return on_pandas if request.param == "pandas" else on_spark(request.getfixturevalue("spark"), request.param)

from contextlib import nullcontext

import pytest

from msdcore.io.publishing import Destination, publish, staging
from msdcore.job.config_file import load_config
from tests.job.shop import USERS


@pytest.fixture
def put(spark, shop):
    """Publish lists of some length without solving anything. `around` wraps the publish step."""

    def put(length, run_date=None, around=nullcontext, id_type="long", **changes):
        destination = Destination.of(spark, load_config(shop.config(**changes), run_date))
        columns = f"cast(id as {id_type}) as query_id", f"sequence(1, {length}) as selection"
        with staging(destination, f"run-{length}") as stage:
            lists = stage.write(spark.range(USERS, numPartitions=3).selectExpr(*columns), "lists")
            with around():
                return publish(lists, USERS, stage)

    return put

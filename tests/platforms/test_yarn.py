"""The job on YARN, reading from and publishing to HDFS."""

import shutil

import pytest

from tests.job.shop import Shop
from tests.platforms.checkout import Checkout
from tests.platforms.servers import Hadoop

pytestmark = pytest.mark.slow
DAY = "2026-01-31"


@pytest.fixture(scope="module")
def hadoop(tmp_path_factory):
    cluster = Hadoop(tmp_path_factory.mktemp("hadoop"))
    with cluster.running():
        shop = Shop(tmp_path_factory.mktemp("inputs"))
        shop.catalog.to_csv(shop.folder / "catalog.csv", index=False)
        cluster.files("-put", shop.folder, "/shop")
        yield cluster


def publish(hadoop, shop, checkout, mode, output_format, k):
    """Run the job, and copy what it left on HDFS to where the shop reads it."""
    place = f"/{output_format}"
    inputs = {"candidates": "/shop/candidates.parquet", "catalog": f"{hadoop.url}/shop/catalog.csv"}
    output = {"path": f"{place}/lists", "format": output_format}
    checkout.configure(shop.settings | inputs | {"policy": {"k": k}, "output": output})
    ended = checkout.run(f"YARN, {mode} mode", HADOOP_CONF_DIR=hadoop.conf)
    assert ended.code == 0, ended.out + ended.err[-3000:] + hadoop.container_logs()
    shutil.rmtree(shop.output.parent, ignore_errors=True)
    hadoop.files("-get", place, shop.output.parent)


@pytest.mark.parametrize(("output_format", "modes"), [("parquet", ["client", "cluster"]), ("delta", ["cluster"])])
def test_the_documented_commands_publish_a_date(hadoop, shop, output_format, modes):
    checkout = Checkout(shop.folder / "clone")
    for k, mode in enumerate(modes, 3):
        publish(hadoop, shop, checkout, mode, output_format, k)
        assert shop.lengths() == {DAY: k}
    assert [record["status"] for record in shop.records()] == ["published"] * len(modes)
    assert not any(shop.output.parent.glob(".lists.staging/*"))

"""The job on an S3 server on loopback (moto), through hadoop-aws."""

import logging
import shutil
import sys
from threading import Event, Thread

import boto3
import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

from tests.job.warm import WarmProcess
from tests.platforms.servers import HADOOP_VERSION, kill, started, wait_until

pytestmark = pytest.mark.slow
DAY, NEXT_DAY = "2026-01-31", "2026-02-01"
KEY, SECRET, REGION = "test-access-key", "test-secret-key", "us-east-1"


class Store:
    """`hold_at` picks a write. It never reaches the store, and gets no answer until `release` is set."""

    def __init__(self):
        self.hold_at, self.held, self.release = None, Event(), Event()
        self._s3 = DomainDispatcherApplication(create_backend_app)
        self.server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        url = f"http://127.0.0.1:{self.server.port}"
        self.client = boto3.client("s3", REGION, endpoint_url=url, aws_access_key_id=KEY, aws_secret_access_key=SECRET)
        # With the endpoint, the region and one provider of fixed keys, the SDK asks nobody else for anything.
        s3a = {
            "endpoint": url,
            "endpoint.region": REGION,
            "path.style.access": "true",
            "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
            "access.key": KEY,
            "secret.key": SECRET,
        }
        self.conf = {f"spark.hadoop.fs.s3a.{key}": value for key, value in s3a.items()}
        self.conf["spark.jars.packages"] = f"org.apache.hadoop:hadoop-aws:{HADOOP_VERSION}"

    def _serve(self, request, respond):
        if request["REQUEST_METHOD"] == "PUT" and self.hold_at and self.hold_at(request["PATH_INFO"]):
            self.held.set()
            self.release.wait()
            respond("503 Service Unavailable", [])
            return []
        return self._s3(request, respond)

    def download(self, bucket, prefix, folder):
        shutil.rmtree(folder, ignore_errors=True)
        for entry in self.client.list_objects_v2(Bucket=bucket, Prefix=prefix).get("Contents", []):
            if not entry["Key"].endswith("/"):
                path = folder / entry["Key"].removeprefix(prefix)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(self.client.get_object(Bucket=bucket, Key=entry["Key"])["Body"].read())


@pytest.fixture(scope="module")
def store():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        store = Store()
        Thread(target=store.server.serve_forever, daemon=True).start()
        yield store
        store.release.set()
        store.server.shutdown()


@pytest.fixture(scope="module")
def warm(store, tmp_path_factory):
    process = WarmProcess(tmp_path_factory.mktemp("warehouse"), store.conf)
    yield process
    process.close()


class Job:
    """The shop, with its inputs and its output in a bucket of its own."""

    def __init__(self, store, shop, bucket, prefix, output_format):
        self.store, self.shop, self.bucket, self.prefix = store, shop, bucket, prefix
        store.client.create_bucket(Bucket=bucket)
        store.client.put_object(Bucket=bucket, Key="in/catalog.csv", Body=shop.catalog.to_csv(index=False).encode())
        store.client.upload_file(shop.settings["candidates"], bucket, "in/candidates/part-0.parquet")
        self.config = shop.config(
            candidates=f"s3a://{bucket}/in/candidates",
            catalog=f"s3a://{bucket}/in/catalog.csv",
            output={"path": f"s3a://{bucket}/{prefix}lists", "format": output_format},
            spark={"conf": store.conf},
        )

    def arguments(self, k, day=DAY):
        return "run", self.config, "--run-date", day, "--set", f"policy.k={k}"

    def run(self, warm, k, day=DAY):
        ended = warm.msd(*self.arguments(k, day))
        assert ended.code == 0, ended.err
        return ended

    def lengths(self):
        self.store.download(self.bucket, self.prefix, self.shop.output.parent)
        return self.shop.lengths()

    def leftovers(self):
        return list(self.shop.output.parent.glob(".lists.staging/*"))


def test_delta_directly_under_a_bucket_replaces_only_the_date_that_is_rerun(store, warm, shop):
    job = Job(store, shop, "top", "", "delta")
    for k, day in (3, DAY), (2, NEXT_DAY), (4, DAY):
        assert job.run(warm, k, day).err == ""
    assert job.lengths() == {DAY: 4, NEXT_DAY: 2}
    assert [record["status"] for record in shop.records()] == ["published"] * 3
    assert SECRET not in str(shop.records())
    assert not job.leftovers()


def test_a_run_killed_at_its_commit_leaves_the_old_lists_and_the_next_clears_up(store, warm, shop):
    job = Job(store, shop, "deep", "team/shop/", "delta")
    job.run(warm, 3)
    store.hold_at = lambda path: "/_delta_log/" in path and path.endswith(".json")
    log = shop.folder / "killed.log"
    try:
        with started([sys.executable, "-m", "msdcore", *job.arguments(4)], log) as run:
            wait_until(lambda: store.held.is_set() or run.poll() is not None, "the commit")
            assert run.poll() is None, log.read_text()
            kill(run)
    finally:
        store.hold_at = None
    assert job.lengths() == {DAY: 3}
    assert job.leftovers() and shop.records()[-1]["step"] == "publish"

    job.run(warm, 5)
    assert job.lengths() == {DAY: 5}
    assert not job.leftovers()


def test_parquet_is_said_to_be_unsafe_before_anything_is_written(store, warm, shop):
    job = Job(store, shop, "parquet", "", "parquet")
    checked = warm.msd("check", job.config)
    assert "not safe for readers" in checked.out + checked.err
    assert store.client.list_objects_v2(Bucket="parquet")["KeyCount"] == 2
    for k in 3, 4:
        assert "not safe for readers" in job.run(warm, k).err
    assert job.lengths() == {DAY: 4}

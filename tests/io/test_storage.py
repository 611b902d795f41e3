import pytest

from msdcore.io.places import Output
from msdcore.io.publishing import Destination
from msdcore.io.storage import Location
from tests.job.shop import msd


@pytest.mark.parametrize("top", ["s3a://bucket/", "abfss://box@account/", "hdfs://name:8020/", "hdfs:/", "file:/"])
def test_the_top_of_a_store_keeps_its_scheme_and_authority(top):
    lists = Location(None, None, f"{top}lists", None)
    assert (lists.name, lists.parent.uri, lists.parent.parent) == ("lists", top, None)
    assert (lists.parent / ".lists.staging").uri == f"{top}.lists.staging"
    assert (lists / "a:b").parent == lists


@pytest.mark.parametrize(
    ("uri", "kind", "warns"),
    [
        ("s3a://b/x", "parquet", True),
        ("gs://b/x", "parquet", True),
        ("s3a://b/x", "delta", False),
        ("hdfs://n/x", "parquet", False),
    ],
)
def test_only_parquet_on_an_object_store_is_warned_of(uri, kind, warns):
    root = Location(None, None, uri, None)
    warning = Destination(None, Output(path=uri, format=kind), None, root, root, root).warning
    assert ("not safe for readers" in (warning or "")) == warns


def test_the_warning_is_given_by_check_and_before_a_run(spark, shop, monkeypatch):
    monkeypatch.setattr(Location, "renames_in_one_step", False)
    assert "not safe for readers" in msd("check", shop.config()).out
    assert msd("run", shop.config(catalog="absent")).err.startswith("msd: warning: Parquet at")


def test_folders_may_have_colons_in_their_names(spark, shop):
    night = shop.folder / "2026-01-31T02:00:00"
    (night / "at:noon").mkdir(parents=True)
    shop.candidates.to_parquet(night / "at:noon" / "part-0.parquet")
    shop.output = night / "lists:v2"
    ended = msd("run", shop.config(candidates=str(night / "at:noon"), output=str(shop.output)))
    assert ended.code == 0, ended.err
    assert shop.lengths() == {"undated": 3}
    assert Location.of(spark, "at:noon/x").local == Location.of(spark, ".").local / "at:noon" / "x"

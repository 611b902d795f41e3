import json
import os
import shutil
import sys
from contextlib import contextmanager

import pytest

from msdcore import MsdError
from msdcore.io.publishing import Destination, read_output, staging, swap
from msdcore.io.storage import Location
from msdcore.job.config_file import load_config
from tests.job.shop import USERS, msd

DAY, NEXT_DAY = "2026-01-30", "2026-01-31"


@contextmanager
def at_every_line(look):
    """Call `look` before each line of ours that can touch a file: what it sees is what a kill there would leave."""

    def trace(frame, event, _):
        if not frame.f_code.co_filename.endswith(("publish.py", "swap.py", "storage.py")):
            return None
        if event == "line" and frame.f_code.co_name != "__truediv__":
            look()
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(previous)


@pytest.mark.parametrize("run_date", [None, DAY])
def test_a_reader_finds_the_old_lists_or_the_new_at_every_line_of_the_publish_step(spark, shop, put, run_date):
    put(2, run_date)
    seen = []
    facts = put(3, run_date, around=lambda: at_every_line(lambda: seen.append(shop.lengths()[run_date or "undated"])))
    assert facts == {"atomic": True}
    assert seen == sorted(seen) and set(seen) == {2, 3}
    assert spark.read.parquet(str(shop.output)).count() == USERS


def test_a_rerun_or_a_backfill_replaces_its_own_date_only(spark, shop, put):
    put(2, NEXT_DAY), put(3, DAY), put(4, DAY)
    assert shop.lengths() == {DAY: 4, NEXT_DAY: 2}
    assert len(read_output(spark, load_config(shop.config(), NEXT_DAY)).first().selection) == 2
    with pytest.raises(MsdError, match="columns differ from those of the other dates"):
        put(5, DAY, id_type="string")
    put(6)
    assert shop.lengths() == {"undated": 6}
    with pytest.raises(MsdError, match="without a run date"):
        put(7, DAY)


@pytest.mark.parametrize("run_date", [None, DAY])
def test_without_an_atomic_swap_the_next_run_puts_back_what_a_killed_one_moved(spark, shop, put, monkeypatch, run_date):
    monkeypatch.setattr(swap, "exchange", lambda *_: False)  # as on NFS and HDFS
    put(2, run_date)
    destination = Destination.of(spark, load_config(shop.config(), run_date))
    target, wreck = destination.target.local, shop.folder / "wreck"

    def copy_between_the_renames():
        if not target.exists() and not wreck.exists():
            shutil.copytree(shop.output.parent, wreck)

    assert put(3, run_date, around=lambda: at_every_line(copy_between_the_renames)) == {"atomic": False}
    assert set(shop.lengths().values()) == {3}
    shutil.rmtree(shop.output.parent)
    wreck.rename(shop.output.parent)
    for lease in destination.workspace.local.glob("*.lease"):
        os.utime(lease, (1, 1))
    with staging(destination, "next"):
        assert set(shop.lengths().values()) == {2}
    assert destination.workspace.names() == []


def test_a_linked_output_with_a_pattern_in_its_name_is_replaced_behind_the_link(shop, put):
    real = shop.folder / "lists [v2] {a} 100%"
    real.mkdir(), shop.output.parent.mkdir(), shop.output.symlink_to(real)
    put(2), put(3)
    assert shop.output.is_symlink() and shop.lengths() == {"undated": 3}


def test_a_file_system_that_is_not_the_local_disk_is_published_to_through_hadoop(spark, shop, put):
    # Hadoop's viewfs is a real file system of another scheme, here mounted on a local folder.
    hadoop = spark._jsc.hadoopConfiguration()
    hadoop.set("fs.viewfs.mounttable.shop.link./data", shop.folder.as_uri())
    hadoop.set("fs.viewfs.mounttable.shop.linkFallback", (shop.folder / "rest").as_uri())
    output = "viewfs://shop/data/out/lists"
    put(2, DAY, output=output), put(3, NEXT_DAY, output=output)
    assert put(4, DAY, output=output) == {"atomic": False}
    assert Location.of(spark, output).local is None
    assert shop.lengths() == {DAY: 4, NEXT_DAY: 3}


def test_places_that_are_not_ours_are_refused_and_untouched(shop, put):
    folder = shop.folder
    (folder / "theirs").mkdir()
    shutil.copy(shop.settings["catalog"], folder / "theirs" / "part-00000-a.parquet")
    (folder / "link").symlink_to(folder / "theirs")
    put(2, DAY)
    (shop.output / f"run_date={DAY}" / "notes.txt").write_text("mine")
    cases = [
        ({"output": shop.settings["catalog"]}, "overlaps the input catalog"),
        ({"output": str(folder)}, "overlaps the input"),
        ({"output": str(folder / "link" / "lists"), "catalog": str(folder / "theirs")}, "overlaps the input catalog"),
        ({"output": str(folder / "theirs"), "catalog": f"{folder}/th*/*.parquet"}, "overlaps the input catalog"),
        ({"output": str(folder / "theirs")}, "did not write, such as 'part-00000-a.parquet'"),
        ({"output": str(folder / "job.yaml")}, "is a file"),
        ({}, "notes.txt"),
    ]
    before = shop.files()
    for changes, message in cases:
        ended = msd("run", shop.config(**changes))
        assert (ended.code, message in ended.err) == (2, True), ended.err
    assert shop.files() == before
    assert [path.name for path in (folder / "theirs").iterdir()] == ["part-00000-a.parquet"]


def test_lists_of_a_newer_format_are_not_replaced(shop, put):
    put(2)
    (shop.output / "_msdcore.json").write_text(json.dumps({"format_version": 2, "format": "parquet"}))
    with pytest.raises(MsdError, match="newer msdcore"):
        put(3)

"""What a run makes of lists that are incomplete, of errors in the solver, and of faults after it has published."""

import errno
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from msdcore import Matroid
from msdcore.io.storage import Location
from msdcore.job import run as job
from tests.job.shop import ITEMS, USERS, msd

pytestmark = pytest.mark.usefixtures("spark")


@pytest.fixture
def raising(monkeypatch, shop):
    """Makes the solver raise, in the executor, for the one user who is offered the last item."""
    is_offered = (shop.candidates.item_id < f"{ITEMS - 1:03}") | (shop.candidates.query_id == 4)
    shop.save("candidates", shop.candidates[is_offered].assign(score=lambda rows: rows.item_id.astype(int)))
    make_lists, last = job.make_lists, ITEMS - 1

    def install(error):
        def oracle(rows):
            if last in rows:
                raise error
            return len(rows) <= 3

        def with_oracle(inputs, config):
            return make_lists(
                inputs, config.model_copy(update={"policy": replace(config.policy, rules=[Matroid(oracle)])})
            )

        monkeypatch.setattr(job, "make_lists", with_oracle)

    return install


@pytest.mark.long
@pytest.mark.parametrize("error", [MemoryError("no room"), OSError(errno.EIO, "bad disk")], ids=["memory", "disk"])
def test_a_fault_of_the_machine_in_the_solver_fails_the_run(shop, raising, error):
    raising(error)
    ended = msd("run", shop.config(gates={"max_failed_share": None, "max_no_list_share": None}))
    assert (ended.code, shop.output.exists()) == (1, False)
    assert f"{type(error).__name__}: {error}" in ended.err


@pytest.mark.long
def test_any_other_error_of_one_group_is_counted_shown_and_gated(shop, raising):
    raising(ZeroDivisionError("a bug"))
    gated = msd("run", shop.config())
    assert (gated.code, shop.output.exists()) == (3, False)
    assert f"1 of {USERS} groups failed" in gated.err and "For example: 4: " in gated.err and "a bug" in gated.err
    allowed = msd("run", shop.config(gates={"max_failed_share": 0.2}))
    assert allowed.code == 0 and "1, such as 4: " in allowed.out and "a bug" in allowed.out
    summary = shop.records()[-1]["summary"]
    assert (summary["failed"], summary["statuses"]["unresolved"]) == (1, 0)


@pytest.mark.parametrize(
    ("damaged", "damage", "message"),
    [
        ("lists", "query_id != 2", "5 of 6 groups"),
        ("lists", "copy", "other ones than the groups"),
        ("rows", "query_id != 2 or rank != 3", "17 of 18 items"),
    ],
)
def test_a_staged_table_that_differs_from_the_input_is_not_published(shop, monkeypatch, damaged, damage, message):
    def write(self, frame, name, real=job.Stage.write):
        if name == damaged:
            frame = frame.replace(2, 3, "query_id") if damage == "copy" else frame.where(damage)
        return real(self, frame, name)

    monkeypatch.setattr(job.Stage, "write", write)
    ended = msd("run", shop.config(), "--set", "output.layout=rows")
    assert (ended.code, shop.output.exists()) == (1, False)
    assert message in ended.err


def test_a_staged_file_that_is_damaged_is_no_mistake_of_the_user(shop, monkeypatch):
    def write(self, frame, name, real=job.Stage.write):
        staged = real(self, frame, name)
        for checksum in staged.folder.local.glob(".*.crc"):
            checksum.unlink()
        (staged.folder.local / min(staged.manifest)).write_bytes(bytes(staged.manifest[min(staged.manifest)]))
        return staged

    monkeypatch.setattr(job.Stage, "write", write)
    ended = msd("run", shop.config())
    assert (ended.code, shop.output.exists()) == (1, False), ended.err


@pytest.mark.long
def test_odd_keys_and_groups_without_items_count_as_the_solver_counts_them(shop):
    sites = [-0.0, 0.0, float("nan"), None, 1.5, 2.5]
    entries = [[{"item_id": "001", "rating": 1.0}]] * 4 + [[], None]
    nested = pa.table({"si.te": sites, "user": pa.array([1, 1, 2, 3, 4, 5], pa.int32()), "recommendations": entries})
    pq.write_table(nested, shop.folder / "nested.parquet")
    seen = pa.table({"si.te": [9.0, None], "user": [9, 9], "item_id": ["001", "002"]})
    pq.write_table(seen, shop.folder / "seen.parquet")
    inputs = {"candidates": str(shop.folder / "nested.parquet"), "exclude": str(shop.folder / "seen.parquet")}
    gates = dict.fromkeys(["max_dropped_share", "max_no_list_share", "max_short_share"])
    ended = msd("run", shop.config(**inputs, columns={"query": ["si.te", "user"]}, gates=gates))
    assert ended.code == 0, ended.err
    assert shop.records()[0]["summary"]["groups"] == 3

    catalog = shop.save("holes", shop.catalog.assign(brand=[None, *shop.catalog.brand[1:]]))
    ended = msd("run", shop.config(candidates=None, catalog=catalog, by="brand", policy={"k": 2}, gates=gates))
    assert (ended.code, len(shop.published())) == (0, 4), ended.err


def test_a_failure_after_publishing_never_passes_for_one_before(shop, monkeypatch):
    def write(self, text, real=Location.write):
        if '"published"' in text:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(self, text)

    def gather(*_):
        raise MemoryError("no room")

    monkeypatch.setattr(Location, "write", write)
    unrecorded = msd("run", shop.config())
    assert (unrecorded.code, shop.lengths()) == (0, {"undated": 3})
    assert "No space left on device" in unrecorded.out
    monkeypatch.setattr("msdcore.report.content.gather", gather)
    unreported = msd("run", shop.config(), "--set", "policy.k=2", "--report", shop.folder / "report.html")
    assert (unreported.code, shop.lengths()) == (4, {"undated": 2})
    assert "The lists are published, but" in unreported.err

"""The swap where folders cannot be exchanged, cut short at every point."""

import errno
import itertools
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import pytest

from msdcore.io.errors import InDoubtError, PublishError
from msdcore.io.publishing import Destination, lease, staging, swap
from msdcore.io.storage import Location
from msdcore.job.config_file import load_config

DAY, NEXT_DAY = "2026-01-30", "2026-01-31"


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*") if path.is_file()}


def fill(folder, label):
    for name in (f"part-0-{label}", f"part-1-{label}", "_SUCCESS", *["run_date=1/part-0"] * (label == "old")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(label)
    return files_in(folder)


class FailingStore:
    """Local folders that rename and delete file by file, as an object store does, and fail at a chosen change."""

    def __init__(self, monkeypatch):
        self.changes_left, self.recovers = -1, False
        write = Location.write
        monkeypatch.setattr(swap, "exchange", lambda *_: False)
        monkeypatch.setattr(Location, "write", lambda place, text: (self.change(), write(place, text)))
        monkeypatch.setattr(Location, "move_to", lambda place, target: self.move(place.local, target.local))
        monkeypatch.setattr(Location, "delete", lambda place: self.delete(place.local))

    def change(self):
        if self.changes_left == 0:
            self.changes_left -= self.recovers
            raise OSError(errno.EIO, "the store is out of reach")
        self.changes_left -= 1

    def move(self, source, target):
        assert not target.exists()
        for file in self.files(source):
            self.change()
            (target / file.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, target / file.relative_to(source))
        self.delete(source)

    def delete(self, path):
        for file in self.files(path):
            self.change()
            file.unlink()
        shutil.rmtree(path, ignore_errors=True)

    @staticmethod
    def files(path):
        return sorted(file for file in [path, *path.rglob("*")] if file.is_file())


@pytest.mark.parametrize("had_lists", [True, False])
@pytest.mark.parametrize("recovers", [True, False])
def test_a_swap_by_copying_ends_old_or_new_wherever_it_and_its_undoing_fail(
    spark, tmp_path, monkeypatch, had_lists, recovers
):
    top, store, endings = Location.of(spark, str(tmp_path)), FailingStore(monkeypatch), set()
    for first_failure, second_failure in itertools.product(range(20), range(1 if recovers else 12)):
        root, stage = (top / f"{first_failure}-{second_failure}" / name for name in ("lists", "stage"))
        old, new = fill(root.local, "old") if had_lists else {}, fill((stage / "lists").local, "new")
        store.changes_left, store.recovers = first_failure, recovers
        try:
            swap.swap_in(stage / "lists", swap.manifest_of(stage / "lists"), root, stage, root)
            ending, allowed = "published", [new]
        except InDoubtError:
            ending, allowed = "in doubt", [old, new]
        except OSError:
            ending, allowed = "failed", [old]
        assert ending == "in doubt" or files_in(root.local) in allowed
        for store.changes_left in (second_failure, -1):  # the next run dies too, and the one after it does not
            try:
                swap.settle(stage, root)
            except OSError:
                continue
        assert files_in(root.local) in allowed and not swap.is_unsettled(stage)
        endings.add(ending)
    assert endings == {"published", "failed"} | (set() if recovers else {"in doubt"})


@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_file_that_is_lost_during_the_swap_undoes_it(shop, put, monkeypatch, can_exchange):
    put(2, DAY)

    def exchange(new, target, real=swap.exchange):
        monkeypatch.setattr(swap, "exchange", real)
        next(new.glob("part-*")).unlink()
        return can_exchange and real(new, target)

    monkeypatch.setattr(swap, "exchange", exchange)
    with pytest.raises(PublishError, match="was lost"):
        put(3, DAY)
    assert shop.lengths() == {DAY: 2}


def test_a_run_that_starts_between_two_renames_of_another_waits_for_it(spark, shop, put, monkeypatch):
    put(2, DAY)
    other, is_waiting, started = Destination.of(spark, load_config(shop.config(), NEXT_DAY)), Event(), []

    def start_other():
        with staging(other, "other"):
            return shop.lengths()

    def is_locked(self, real=lease.Lease._is_locked_by_another):
        if locked := real(self):
            is_waiting.set()
        return locked

    def move_to(self, target, real=Location.move_to):
        real(self, target)
        if not started:
            started.append(pool.submit(start_other))
            assert is_waiting.wait(60)

    monkeypatch.setattr(swap, "exchange", lambda *_: False)
    monkeypatch.setattr(lease.Lease, "_is_locked_by_another", is_locked)
    monkeypatch.setattr(Location, "move_to", move_to)
    with ThreadPoolExecutor(1) as pool:
        put(3, DAY)
        assert started[0].result() == {DAY: 3}


def test_what_the_first_release_moved_aside_is_put_back(spark, shop, put):
    put(2, DAY)
    aside = shop.output.parent / ".lists.staging" / "20260130T010203000000Z-abcdef" / "previous"
    aside.mkdir(parents=True)
    (shop.output / f"run_date={DAY}").rename(aside / f"run_date={DAY}")
    put(3, NEXT_DAY)
    assert shop.lengths() == {DAY: 2, NEXT_DAY: 3}


def test_a_first_night_that_failed_does_not_fix_the_columns(shop, put):
    @contextmanager
    def losing_the_files():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(swap, "check_files", lambda folder, _: open(folder.local / "lost").close())
            yield

    with pytest.raises(FileNotFoundError):
        put(2, DAY, around=losing_the_files, id_type="string")
    assert [path.name for path in shop.output.iterdir()] == ["_msdcore.json"]
    put(3, DAY), put(4, NEXT_DAY)
    assert shop.lengths() == {DAY: 3, NEXT_DAY: 4}

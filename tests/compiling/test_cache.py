"""Machine code is reused exactly when it would come out the same, and a cache can never make a run wrong or fail."""

import errno
import os
import shutil
from pathlib import Path

import numba
import pytest

from msdcore.compiling import cache, kernels, public_api
from tests.compiling.toy_package import Toy

COMPILING, WAITING = f"{kernels.NOTICE}, which", f"{kernels.NOTICE} in another process"


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "first" / "cache"))
    return Toy(tmp_path / "first")


@pytest.fixture(params=[kernels.compiler, public_api], ids=["default", "public"])
def compiler(request, monkeypatch):
    monkeypatch.setattr(kernels, "compiler", request.param)
    return request.param


def compiled_by(toy):
    """The toy's answer, and whether numba had to compile for it."""
    with numba.core.event.install_recorder("numba:compile") as events:
        answer = toy.answer()
    return answer, bool(events.buffer)


def stored(toy):
    return sorted((toy.folder / "cache").rglob(f"*{cache.SUFFIX}"))


def test_a_copy_at_another_path_loads_the_same_code(toy, compiler, tmp_path):
    assert compiled_by(toy) == (13, True)
    copy = Toy(tmp_path / "second")
    if compiler is public_api:
        copy.answer()  # an older numba goes by file times, and compiles once more
    assert compiled_by(copy) == (13, False)
    assert len(stored(toy)) == 1


@pytest.mark.parametrize(
    ("name", "old", "new", "answer"),
    [
        ("numbers.py", "STEP = 1.0", "STEP = 2.0", 15),
        ("pairs.py", "first second", "second first", 23),
        ("callee.py", "] + ", "] - ", 9),
    ],
)
def test_an_edit_to_anything_that_a_kernel_reads_compiles_it_again(toy, compiler, name, old, new, answer):
    toy.answer()
    toy.edit(name, old, new)
    assert compiled_by(toy) == (answer, True)


def test_other_edits_do_not(toy):
    toy.answer()
    toy.edit("numbers.py", "UNUSED = 1", "UNUSED = 2")
    toy.edit("callee.py", "'''A docstring.'''", "'''Another.'''\n    # A comment.")
    assert compiled_by(toy) == (13, False)


def test_files_that_numba_finds_out_of_date_are_replaced(toy, monkeypatch):
    monkeypatch.setattr(kernels, "compiler", public_api)
    toy.answer()
    toy.edit("caller.py", "@kernel", "# A comment.\n@kernel")
    assert [compiled_by(toy), compiled_by(toy)] == [(13, True), (13, False)]


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "one bit": lambda content: content[:999] + bytes([content[999] ^ 1]) + content[1000:],
    "zeros": lambda content: bytes(len(content)),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_rebuilt(toy, compiler, damage):
    toy.answer()
    (path,) = stored(toy)
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [compiled_by(toy), compiled_by(toy)] == [(13, True), (13, False)]


def test_a_whole_file_that_numba_cannot_load_is_rebuilt(toy, compiler):
    toy.answer()
    cache.write(stored(toy)[0], b"no machine code")
    assert [compiled_by(toy), compiled_by(toy)] == [(13, True), (13, False)]


def test_a_full_disk_costs_only_the_cache(toy, monkeypatch, caplog):
    def fill(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert toy.answer() == 13
    assert "could not keep its compiled code" in caplog.text
    assert [path.suffix for path in cache.writable_folder().iterdir()] == [".lock"]


@pytest.mark.parametrize("step", ["build", "load"])
def test_a_lack_of_memory_stays_what_it_is(toy, monkeypatch, step):
    def fail(*_):
        raise MemoryError

    if step == "load":
        toy.answer()
    monkeypatch.setattr(kernels.compiler, step, fail)
    with pytest.raises(MemoryError):
        toy.answer()


def test_a_shared_temporary_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    monkeypatch.setattr(cache.tempfile, "tempdir", str(tmp_path))
    folder = cache.writable_folder()
    assert folder.parent == tmp_path
    folder.chmod(0o777)
    assert cache.writable_folder() is None


@pytest.mark.long
def test_processes_wait_for_the_lock_say_why_and_compile_once_between_them(toy):
    assert toy.run()[0] == "13.0\n"
    (path,) = stored(toy)
    path.unlink()
    with cache.locked(path, pytest.fail):
        workers = [toy.start(), toy.start()]
        assert all(WAITING in worker.stderr.readline() for worker in workers)
    outputs = [worker.communicate(timeout=300) for worker in workers]
    assert [out for out, _ in outputs] == ["13.0\n"] * 2
    assert sum(COMPILING in err for _, err in outputs) == 1


def test_bounds_are_checked_in_a_callee_although_unchecked_code_is_in_the_cache(toy):
    past_the_end = "print(answer(3))"  # inside the array of which the kernel gets a slice
    assert toy.run(past_the_end)[0] == "13.0\n"
    assert "IndexError" in toy.run(past_the_end, NUMBA_BOUNDSCHECK="1")[1]
    assert len(stored(toy)) == 2


@pytest.mark.long
def test_a_portable_build_serves_another_processor_and_a_native_one_does_not(toy):
    into = toy.folder / "installed"
    setup = f"from msdcore.compiling import cache, kernels\ncache.INSTALLED = cache.Path({str(into)!r})\n"
    install, use = f"{setup}kernels.install(answer)", f"{setup}print(answer())"
    into.mkdir()
    (into / f"total-stale.generic{cache.SUFFIX}").touch()
    toy.run(install, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert [path.stat().st_size > 0 for path in into.iterdir()] == [True]
    shutil.rmtree(toy.folder / "cache")
    assert toy.run(use) == ("13.0\n", "")

    shutil.rmtree(into)
    toy.run(install)
    shutil.rmtree(toy.folder / "cache")
    out, err = toy.run(use, NUMBA_CPU_NAME="generic")
    assert (out, COMPILING in err) == ("13.0\n", True)

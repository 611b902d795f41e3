"""`msd compile` leaves nothing to compile, wherever the package then goes."""

import shutil
import sys

import pytest

from msdcore.compiling import cache
from tests.job.shop import ROOT, in_new_process, msd

EVERYTHING = """
import numba.core.event, msdcore
from msdcore.spark import diversify_pandas, evaluate, tune
from tests.compiling.kernel_census import called_from_python
from tests.solver.catalogs import generated_case
from tests.spark.near_duplicate_shop import near_duplicate_shop

with numba.core.event.install_recorder("numba:compile") as events:
    for seed in range(200):
        generated_case(seed, 10 + seed % 5 * 30, 2 + seed % 7, exact=seed % 4 == 0, max_nodes=50).select()
    candidates, catalog = near_duplicate_shop(groups=4)
    policy = tune(candidates, catalog, msdcore.Policy(k=3), exp_params=[2]).policy
    evaluate(diversify_pandas(candidates, catalog, policy), catalog, policy, candidates=candidates)
print(msdcore.__file__)
print("compiled:", *sorted({event.data["dispatcher"].__name__ for _, event in events.buffer}))
built = {path.name.partition("-")[0] for path in msdcore.compiling.cache.INSTALLED.iterdir()}
print("left out:", *sorted(name for name in called_from_python() if name.rpartition(".")[2] not in built))
"""


@pytest.mark.slow
def test_a_read_only_copy_with_new_file_times_and_no_home_folder_compiles_nothing(tmp_path):
    first, second = tmp_path / "first" / "msdcore", tmp_path / "second" / "msdcore"
    shutil.copytree(ROOT / "msdcore", first, ignore=shutil.ignore_patterns("__pycache__", cache.INSTALLED.name))
    ended = in_new_process(sys.executable, "-m", "msdcore", "compile", cwd=first.parent)
    assert (ended.code, ended.err) == (0, "")
    assert str(first) in ended.out

    shutil.copytree(first, second, copy_function=shutil.copyfile)
    shutil.rmtree(first)
    files = {path: path.stat().st_mtime_ns for path in second.rglob("*")}
    for path in files:
        path.chmod(0o555)
    homeless = {"HOME": "/dev/null/home", "XDG_CACHE_HOME": None, "NUMBA_CACHE_DIR": None, "TMPDIR": tmp_path}
    ended = in_new_process(sys.executable, "-c", EVERYTHING, cwd=second.parent, PYTHONPATH=ROOT, **homeless)
    assert {path: path.stat().st_mtime_ns for path in second.rglob("*")} == files
    for path in files:
        path.chmod(0o755)
    # A kernel that is named here needs a problem in msdcore/cli/compile/warm_up.py that reaches it.
    assert ended.out.splitlines() == [str(second / "__init__.py"), "compiled:", "left out:"], ended.err


def test_a_package_that_cannot_be_written_to_is_refused_before_compiling(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "INSTALLED", tmp_path / "file" / "machine_code")
    ended = msd("compile")
    assert (ended.code, ended.out) == (1, "")
    assert "Cannot write to" in ended.err

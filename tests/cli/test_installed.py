"""The package as users get it: installed outside the checkout, and packed for a cluster."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path
from zipfile import ZipFile

import pyspark
import pytest
import venv_pack

from tests.job.shop import ROOT, in_new_process
from tests.platforms.jvm import QUICK_JVM

pytestmark = pytest.mark.slow
PROGRESS = "msdcore is compiling", "Setting "


class Environment:
    """A venv with its own msdcore. It borrows this one's dependencies, since PySpark alone is hundreds of megabytes."""

    def __init__(self, folder):
        self.folder, self.python = folder / "venv", folder / "venv" / "bin" / "python"
        venv.create(self.folder, symlinks=True)
        (packages,) = self.folder.glob("lib/python*/site-packages")
        (packages / "sitecustomize.py").write_text(f"import sys; sys.path.append({sysconfig.get_path('purelib')!r})")
        self.package, self.scratch = packages / "msdcore", folder / "scratch"
        self.scratch.mkdir()

    def install(self, requirement):
        shutil.rmtree(self.package, ignore_errors=True)
        pip = self.python, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile", "--ignore-installed"
        subprocess.run([*pip, requirement], check=True, cwd=self.scratch)

    def demo(self, folder):
        """With no home folder, so compiled code can only be kept in the temporary one."""
        homeless = {"HOME": "/dev/null/home", "XDG_CACHE_HOME": None, "NUMBA_CACHE_DIR": None, "TMPDIR": self.scratch}
        ended = in_new_process(self.folder / "bin" / "msd", "demo", cwd=folder, **homeless)
        complaints = [line for line in ended.err.splitlines() if not line.startswith(PROGRESS)]
        assert (ended.code, complaints) == (0, [])
        assert all(words in ended.out for words in ("generated shop", "Before", "After", "groups        200"))
        assert (folder / "msd-demo" / "lists" / "_msdcore.json").exists()


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """The working tree's package as a git repository of its own."""
    folder = tmp_path_factory.mktemp("sources")
    shutil.copytree(ROOT / "msdcore", folder / "msdcore", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    author = "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "Sources"]):
        subprocess.run(["git", *command], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def wheel(sources, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", folder, sources], check=True)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    return Environment(tmp_path_factory.mktemp("installed"))


def test_the_demo_runs_from_a_read_only_wheel_install_with_no_home_folder(environment, wheel, tmp_path):
    environment.install(wheel)
    folders = [environment.package, *(path for path in environment.package.rglob("*") if path.is_dir())]
    for folder in folders:
        (folder / "__pycache__").touch()  # a file in the way stops root too, which ignores permissions
        folder.chmod(0o555)
    installed = set(environment.package.rglob("*"))
    try:
        environment.demo(tmp_path)
        assert set(environment.package.rglob("*")) == installed
        assert any(environment.scratch.rglob("*.nbc"))
    finally:
        for folder in folders:
            folder.chmod(0o755)


def test_a_git_url_installs_the_same_files_as_the_wheel(environment, sources, wheel):
    environment.install(f"git+{sources.as_uri()}")
    installed = {path for path in environment.package.rglob("*") if path.is_file()}
    with ZipFile(wheel) as archive:
        packed = {environment.package.parent / name for name in archive.namelist() if name.startswith("msdcore/")}
    assert installed == packed
    assert in_new_process(environment.folder / "bin" / "msd", "--help", cwd=environment.scratch).code == 0


def test_executors_solve_with_the_environment_that_archives_ships(environment, wheel, shop):
    environment.install(wheel)
    archive = venv_pack.pack(prefix=str(environment.folder), output=str(shop.folder / "environment.tar.gz"))
    shutil.rmtree(environment.package)  # so that only the archive holds this copy

    home = shop.folder / "spark"  # a local cluster keeps its executors' folders in SPARK_HOME
    home.mkdir()
    for part in ("bin", "jars", "python"):
        (home / part).symlink_to(Path(pyspark.__file__).parent / part)
    (home / "RELEASE").touch()
    ended = in_new_process(
        *("spark-submit", "--properties-file", ROOT / "conf" / "clusters" / "standalone.conf"),
        *("--master", "local-cluster[1,1,1024]", "--archives", f"{archive}#environment"),
        *("--conf", "spark.ui.enabled=false", "--conf", "spark.sql.shuffle.partitions=2"),
        *("--conf", f"spark.executorEnv.NUMBA_CACHE_DIR={shop.folder / 'compiled'}"),
        *("--conf", f"spark.executor.extraJavaOptions={QUICK_JVM}"),
        *(ROOT / "jobs" / "diversify.py", shop.config()),
        cwd=shop.folder,
        SPARK_HOME=home,
        SPARK_LOCAL_IP="127.0.0.1",
        SPARK_SCALA_VERSION="2.13",
    )
    assert ended.code == 0, ended.out + ended.err
    assert shop.lengths() == {"undated": 3}
    # The compiled code names the source file of each kernel, which shows whose copy the executor ran.
    compiled = [path.read_bytes() for path in (shop.folder / "compiled").rglob("*.nbc")]
    assert any(b"/environment/lib/" in code for code in compiled)

"""`msd compile`: the machine code of every kernel, put into the installed package."""

import compileall
import os
import subprocess
import sys
from py_compile import PycInvalidationMode
from typing import Annotated

import typer

from msdcore.compiling import cache
from msdcore.compiling.processors import portable_processors
from msdcore.job.terminal.console import plain_failures, say

# Numba reads its settings once, at import, so each build takes a process. It must find this copy of the package.
_BUILD = """
import sys
sys.path[:] = sys.argv[1:]
from msdcore.cli.compile.warm_up import warm_up
from msdcore.compiling.kernels import install
install(warm_up)
"""
_FOR_DEBUGGING = "NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK"


def compile_kernels(
    portable: Annotated[bool, typer.Option("--portable", help="For other processors too, not this one alone.")] = False,
) -> None:
    """Compile the solver into the installed package, so that no copy of it has to. Takes a few minutes."""
    with plain_failures():
        if not cache.is_writable(cache.INSTALLED):
            raise OSError(f"Cannot write to {cache.INSTALLED}. Run msd compile as the user who installed msdcore.")
        environment = {name: value for name, value in os.environ.items() if name not in _FOR_DEBUGGING}
        for processor in portable_processors() if portable else [None]:
            say(f"Compiling for {processor or 'this processor'}.")
            target = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""} if processor else {}
            command = [sys.executable, "-c", _BUILD, *sys.path]
            build = subprocess.run(command, env=environment | target, capture_output=True, text=True)
            if build.returncode:
                raise OSError(f"Compiling failed with exit code {build.returncode}.\n{build.stderr[-2000:]}".strip())
        # Python's own bytecode is usually tied to file times, which a copy may not keep.
        compileall.compile_dir(cache.PACKAGE, quiet=2, force=True, invalidation_mode=PycInvalidationMode.CHECKED_HASH)
        size = sum(path.stat().st_size for path in cache.INSTALLED.iterdir())
        say(f"Wrote {size / 1e6:.0f} MB to {cache.INSTALLED}.")

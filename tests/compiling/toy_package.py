"""A package of two small kernels, whose constant and tuple come from files that hold no kernel."""

import os
import subprocess
import sys
from importlib import import_module, invalidate_caches
from pathlib import Path

FILES = {
    "__init__.py": "",
    "numbers.py": "STEP = 1.0\nUNUSED = 1\n",
    "constants.py": "from toy.numbers import STEP\nSHIFT = 2 * STEP\n",
    "pairs.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'first second')\n",
    "callee.py": """
from msdcore.compiling import inner
from toy import constants

@inner
def shifted(values, place):
    '''A docstring.'''
    return values[place] + constants.SHIFT
""",
    "caller.py": """
import numpy as np
from msdcore.compiling import kernel
from toy.callee import shifted
from toy.pairs import Pair

@kernel
def total(values, place, pair):
    return shifted(values, place) + pair.first

def answer(place=0):
    return total(np.ones(4)[:2], place, Pair(10.0, 20.0))
""",
}


class Toy:
    def __init__(self, folder: Path):
        self.folder = folder
        (folder / "toy").mkdir(parents=True)
        for name, text in FILES.items():
            (folder / "toy" / name).write_text(text)

    def edit(self, name, old, new):
        assert old in FILES[name]
        (self.folder / "toy" / name).write_text(FILES[name].replace(old, new))

    def answer(self):
        """From a fresh import, so with kernels that this process has not yet loaded."""
        sys.path.insert(0, str(self.folder))
        writes_no_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        invalidate_caches()
        try:
            return import_module("toy.caller").answer()
        finally:
            sys.path.pop(0)
            sys.dont_write_bytecode = writes_no_bytecode
            for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
                del sys.modules[name]

    def start(self, program="print(answer())", **variables):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        path = os.pathsep.join([str(self.folder), str(Path(__file__).parents[2])])
        settings = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(self.folder / "cache"), **variables}
        command = [sys.executable, "-c", f"from toy.caller import answer\n{program}"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, env=inherited | settings, text=True, **pipes)

    def run(self, program="print(answer())", **variables):
        """What it printed, and its errors."""
        return self.start(program, **variables).communicate(timeout=300)

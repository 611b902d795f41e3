"""A signal that comes while a kernel runs raises its own exception, whatever the kernel returns."""

import json
import os
import subprocess
import sys

import pytest
from numba.core import boxing, pythonapi, types

from msdcore.compiling.boxing import interruptible_boxing
from tests.compiling import signalled_kernels


@pytest.mark.parametrize("public", ["0", "1"], ids=["default", "public"])
def test_ctrl_c_in_a_kernel_is_a_keyboard_interrupt(public, tmp_path, pytestconfig):
    settings = {"MSD_NUMBA_PUBLIC_API": public, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", f"from {signalled_kernels.__name__} import main; main()"]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = {"raised": "KeyboardInterrupt", "works_again": True, "leaked": False}
    assert json.loads(done.stdout) == dict.fromkeys(signalled_kernels.SHAPES, expected)


def test_the_callers_own_numba_code_is_boxed_by_numba():
    with pytest.raises(ZeroDivisionError), interruptible_boxing():
        assert pythonapi._boxers.lookup(types.NamedTuple) is not boxing.box_namedtuple
        raise ZeroDivisionError
    assert pythonapi._boxers.lookup(types.NamedTuple) is boxing.box_namedtuple

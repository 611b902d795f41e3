"""A signal that comes while a kernel runs raises its own exception, whatever the kernel returns."""

import json
import sys

import pytest
from numba.core import boxing, pythonapi, types

from msdcore.compiling.boxing import interruptible_boxing
from tests.compiling import signalled_kernels
from tests.job.shop import ROOT, in_new_process


@pytest.mark.parametrize("public", ["0", "1"], ids=["default", "public"])
def test_ctrl_c_in_a_kernel_is_a_keyboard_interrupt(public, tmp_path):
    command = sys.executable, "-c", f"from {signalled_kernels.__name__} import main; main()"
    ended = in_new_process(*command, cwd=ROOT, MSD_NUMBA_PUBLIC_API=public, NUMBA_CACHE_DIR=tmp_path)
    assert ended.code == 0, ended.err
    expected = {"raised": "KeyboardInterrupt", "works_again": True, "leaked": False}
    assert json.loads(ended.out) == dict.fromkeys(signalled_kernels.SHAPES, expected)


def test_the_callers_own_numba_code_is_boxed_by_numba():
    with pytest.raises(ZeroDivisionError), interruptible_boxing():
        assert pythonapi._boxers.lookup(types.NamedTuple) is not boxing.box_namedtuple
        raise ZeroDivisionError
    assert pythonapi._boxers.lookup(types.NamedTuple) is boxing.box_namedtuple

"""The real solver as plain Python, with its indices checked, and through numba's public interface."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pytest

from msdcore import Cap
from msdcore.compiling import kernels
from msdcore.distances.units import dense_variances
from tests.solver.catalogs import generated_case

CASES = 32


def answers():
    cases = (generated_case(seed, 12, 4, exact=seed % 4 == 0) for seed in range(CASES))
    return [case.select().to_dict() for case in cases]


def answers_under_a_cap():
    """One compiled loop is enough here, since the public interface takes minutes over each."""
    cases = (generated_case(seed, 12, 4, with_rules=False) for seed in range(CASES))
    return [case.select(replace(case.policy, rules=[Cap("colour", 2)])).to_dict() for case in cases]


def in_new_process(call, check, **variables):
    program = f"from {__name__} import *\nassert {check}\nprint(json.dumps({call}))"
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", program]
    root = Path(__file__).parents[2]
    ended = subprocess.run(command, cwd=root, env=os.environ | variables, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout)


def assert_same_answers(found, expected):
    for theirs, ours in zip(found, expected, strict=True):
        assert (theirs["status"], len(theirs["indices"])) == (ours["status"], len(ours["indices"]))
        # Products that are not fused differ in the last digit, which can break a tie the other way.
        assert theirs["objective"] == pytest.approx(ours["objective"])


def test_with_the_compiler_off_the_kernels_are_plain_python_and_give_the_same_answers():
    found = in_new_process("answers()", "not hasattr(dense_variances, 'program')", NUMBA_DISABLE_JIT="1")
    assert_same_answers(found, answers())


@pytest.mark.slow
def test_the_public_interface_alone_gives_the_same_answers():
    check = "'msdcore.compiling.whole_program' not in sys.modules"
    assert_same_answers(in_new_process("answers_under_a_cap()", check, MSD_NUMBA_PUBLIC_API="1"), answers_under_a_cap())


@pytest.mark.parametrize("change", ["numba.__version__ = '9.0.0'", "del numba.core.codegen.JITCodeLibrary"])
def test_an_unknown_numba_gets_the_public_interface(change):
    program = f"import numba\n{change}\nfrom msdcore.compiling import kernels\nprint(kernels.compiler.__name__)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "msdcore.compiling.public_api\n"


def test_a_tested_numba_gets_the_quick_way():
    version = tuple(map(int, numba.__version__.split(".")[:2]))
    is_tested = version <= kernels.TESTED_NUMBA[1] and "MSD_NUMBA_PUBLIC_API" not in os.environ
    assert kernels.compiler.__name__.endswith("whole_program" if is_tested else "public_api")


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="for the run with NUMBA_BOUNDSCHECK=1")
def test_this_run_checks_the_indices_of_the_real_kernels():
    with pytest.raises(IndexError):
        dense_variances(np.ones((4, 2))[:2], np.array([0, 3]), 0, 2)

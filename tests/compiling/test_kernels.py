"""Kernels that call kernels are linked as one program, and compiling leaves the process as it was."""

import gc

import numpy as np
import pytest

from msdcore.compiling import CompileError, cache, fused, inner, kernel, kernels, public_api


@pytest.fixture(autouse=True, params=[kernels.compiler, public_api], ids=["default", "public"])
def no_cache(monkeypatch, request):
    monkeypatch.setattr(kernels, "compiler", request.param)
    monkeypatch.setattr(cache, "writable_folder", lambda: None)


def test_a_kernel_that_is_called_at_several_depths_is_linked():
    @fused
    def total(values):
        return values.sum()

    @kernel
    def centred(values):
        return values - total(values) / len(values)

    @kernel
    def program(values):
        return total(values) + total(centred(values) ** 2)

    assert program(np.array([1.0, 2.0, 6.0])) == 9 + 14


@pytest.mark.parametrize("collecting", [True, False])
def test_the_garbage_collector_is_left_as_it_was_even_after_a_failure(collecting):
    length = kernel(lambda values: len(values))
    if not collecting:
        gc.disable()
    try:
        assert length(np.zeros(3)) == 3
        assert gc.isenabled() == collecting
        with pytest.raises(CompileError):
            length(1.0)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


def test_a_failure_to_compile_is_a_fault_of_the_machine_and_names_the_kernel():
    @inner
    def wrong(values):
        return values.no_such_field

    with pytest.raises(OSError, match=r"could not compile .*wrong"):
        wrong(np.zeros(1))


def test_a_division_by_zero_gives_infinity_in_a_callee_too():
    @inner
    def inverse(value):
        return 1 / value

    assert kernel(lambda value: inverse(value))(0.0) == np.inf

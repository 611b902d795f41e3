"""A program that interrupts kernels with each shape of result, and prints what came of it."""

import json
import signal
import weakref
from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel


class Mixed(NamedTuple):
    values: np.ndarray
    number: float


class Alike(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@inner
def spin(steps):
    total = 1.0
    for step in range(steps):
        total = np.sqrt(total + step)
    return total


SHAPES = {
    "new array": lambda values, steps: values * spin(steps),
    "given array": lambda values, steps: values if spin(steps) > 0 else values[:1],
    "tuple": lambda values, steps: (values, spin(steps), values[:1]),
    "uniform tuple": lambda values, steps: (values * spin(steps), values),
    "named": lambda values, steps: Mixed(values, spin(steps)),
    "uniform named": lambda values, steps: Alike(values * spin(steps), values),
    "nested": lambda values, steps: (2, Mixed(values, spin(steps)), Alike(values, values)),
}


def outcome(function):
    compiled, values = kernel(function), np.ones(3)
    alive = weakref.ref(values)
    compiled(values, 0)
    raised = None
    try:
        # The timer counts this process's own time, so on a busy machine too it goes off inside the kernel.
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.005)
        compiled(values, 20_000_000)
    except BaseException as error:
        raised = type(error).__name__
    works_again = repr(compiled(values, 0)) == repr(function(values, 0))
    del values
    return {"raised": raised, "works_again": works_again, "leaked": alive() is not None}


def main():
    signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    print(json.dumps({name: outcome(function) for name, function in SHAPES.items()}))

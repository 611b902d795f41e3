"""A fault of the machine fails the task. Any other error costs one group its list, and is counted on its own."""

import numpy as np
import pytest

from msdcore import Apart, Policy
from msdcore.result import STATUSES
from msdcore.rules.apart import Separation
from msdcore.solver.column_generation.master import Effort, generate_columns
from msdcore.solver.groups import solve_groups
from msdcore.solver.settings import Settings
from tests.solver.catalogs import Case

POLICY = Policy(k=3, diversity=0, rules=[Apart(0.5)])


def two_groups():
    """The first is settled in the compiled loop. The second is all alike, and so has to ask its rule."""
    view = Case(POLICY, np.vstack([np.eye(3), np.ones((3, 3))]), np.ones(6), {}).view()
    rows = np.arange(6)
    arguments = (view.shard.points, view.shard.table, np.array([0, 3, 6]), rows, rows, view.scores)
    return solve_groups(Settings.of(POLICY), *arguments)


def over_a_catalog():
    view = Case(POLICY, np.ones((300, 3)), np.arange(300.0), {}).view()
    return generate_columns(Settings.of(POLICY), [view], Effort())[0]


def break_with(monkeypatch, error):
    def allows(*_):
        raise error

    monkeypatch.setattr(Separation, "allows", allows)


@pytest.mark.parametrize("solve", [two_groups, over_a_catalog])
@pytest.mark.parametrize("fault", [MemoryError, OSError, ImportError])
def test_a_fault_of_the_machine_is_raised(solve, fault, monkeypatch):
    break_with(monkeypatch, fault("no room"))
    with pytest.raises(fault):
        solve()


@pytest.mark.parametrize(("solve", "statuses"), [(two_groups, ["optimal", "failed"]), (over_a_catalog, ["failed"])])
def test_any_other_error_fails_one_group(solve, statuses, monkeypatch):
    break_with(monkeypatch, KeyError("brand"))
    lists = solve()
    assert [STATUSES[code] for code in lists.status] == statuses
    assert lists.notes[-1] == "The solver failed on this group: KeyError: 'brand'"

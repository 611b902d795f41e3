"""Whatever befalls a real run, and wherever, the table is whole and the exit code says which one it is.

Set MSD_FAULT_SEED to try other lines.
"""

import os
import random
import signal
import sys

import pyarrow.parquet as pq
import pytest

from tests.job.faults import FaultProcess
from tests.job.shop import USERS, Shop, read_delta

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs fork and prlimit")]
DAY, OTHER_DAY = "2026-01-30", "2026-01-31"
STEPS = ("start", "read", "solve", "gates", "publish", "commit", "end")
KINDS = [("parquet", "lists", DAY), ("delta", "rows", DAY), ("parquet", "rows", None), ("delta", "lists", None)]
FAULTS = ("lost file", "SIGKILL", "SIGTERM", "full disk", "second run")


@pytest.fixture(scope="module")
def warm():
    process = FaultProcess()
    yield process
    process.close()


class Table:
    """Each run asks for another length of list, which tells whose lists are in place."""

    def __init__(self, warm, folder, kind, layout, day):
        self.warm, self.shop, self.kind, self.day = warm, Shop(folder), kind, day
        self.config = self.shop.config(output={"path": str(self.shop.output), "format": kind, "layout": layout})

    def run(self, k, other_k=1, **plan):
        def arguments(k, day):
            return ["run", str(self.config), "--set", f"policy.k={k}", *(["--run-date", day] if day else [])]

        other = arguments(other_k, self.day and OTHER_DAY)
        return self.warm.run(
            arguments=arguments(k, self.day), other_arguments=other, output=str(self.shop.output), **plan
        )

    def lengths(self):
        """By date, having checked that every user has one whole list, all from one run."""
        path = self.shop.output
        rows = (read_delta(path) if self.kind == "delta" else pq.read_table(path)).to_pylist()
        ranks = {}
        for row in rows:
            own = ranks.setdefault(self.day and str(row["run_date"]), {}).setdefault(row["query_id"], [])
            own += [entry["rank"] for entry in row.get("selection", [row])]
        lengths = {day: len(users[0]) for day, users in ranks.items()}
        for day, users in ranks.items():
            whole = {user: list(range(1, lengths[day] + 1)) for user in range(USERS)}
            assert {user: sorted(own) for user, own in users.items()} == whole
        return lengths


@pytest.fixture(scope="module")
def tables(warm, tmp_path_factory):
    made = [Table(warm, tmp_path_factory.mktemp("shop"), *kind) for kind in KINDS]
    for table in made:
        assert table.run(2)["code"] == 0
        table.lines = table.run(3)["lines"]
    return made


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("step", STEPS)
def test_a_fault_leaves_the_old_table_or_the_new_and_the_exit_code_says_which(tables, step, fault):
    seed = int(os.environ.get("MSD_FAULT_SEED", 0))
    draw = random.Random(f"{seed} {step} {fault}")
    table = tables[(seed + STEPS.index(step) + FAULTS.index(fault)) % len(tables)]
    old = table.lengths()
    k, other_k = draw.sample([k for k in range(1, 7) if k not in old.values()], 2)
    new = old | {table.day: k}
    ended = table.run(k, other_k, fault=fault, halt_at=[step, draw.randint(1, table.lines[step])], seed=seed)
    assert "halted" in ended, ended
    found = table.lengths()

    if fault == "second run":
        assert (ended["code"], ended["other"]["code"]) == (0, 0), ended
        assert found in ([new | {OTHER_DAY: other_k}] if table.day else [new, {None: other_k}]), ended
    elif fault == "SIGKILL":
        assert ended["code"] == -signal.SIGKILL
        assert found in {"commit": [old, new], "end": [new]}.get(step, [old]), ended
    else:
        assert (ended["code"], found) in [(0, new), (130 if fault == "SIGTERM" else 1, old)], ended
        if fault != "lost file" and step in ("start", "read", "solve", "gates"):
            assert ended["code"] != 0, ended
        if step == "end":
            assert ended["code"] == 0, ended


@pytest.mark.parametrize("kind", range(len(KINDS)))
def test_a_staged_file_that_is_lost_before_it_is_listed_is_missed(tables, kind):
    table = tables[kind]
    old = table.lengths()
    # Only a file with rows counts, so each of them is tried until one has.
    for seed in range(20):
        ended = table.run(old[table.day], fault="lost file", halt_at="manifest_of", seed=seed)
        assert table.lengths() == old
        if ended["code"]:
            break
    assert ended["code"] == 1 and f"of {USERS} groups that were read" in ended["printed"], ended


def test_a_delta_commit_that_lacks_a_file_is_undone(warm, tables, tmp_path):
    table, first = tables[1], Table(warm, tmp_path, "delta", "lists", None)
    old = table.lengths()
    for each in (table, first):
        ended = each.run(old[DAY] % 6 + 1, fault="lost table file", halt_at="_find_commit")
        assert ended["code"] == 1 and "was undone" in ended["printed"], ended
    assert table.lengths() == old
    assert [path.name for path in first.shop.output.iterdir()] == ["_msdcore.json"]
    assert first.run(2)["code"] == 0 and first.lengths() == {None: 2}


def test_the_next_run_clears_up_after_all_of_them(tables):
    for table in tables:
        assert table.run(3)["code"] == 0
        assert not list(table.shop.output.with_name(".lists.staging").iterdir())

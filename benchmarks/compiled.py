"""The compiled code: what the first call costs, whether its loops are vectorised, and a plain instruction set."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Table, best_seconds, is_quick

# In LLVM's text: only the sums of squares are fused, and only `transfer` scales the difference of two columns.
HOT_LOOPS = {
    "inner products": r"fmul contract <(\d+) x double> (?:%broadcast\S*, %wide|%wide\S*, %broadcast)",
    "differences": r"fsub contract <(\d+) x double> %wide\S*, %broadcast",
    "steps": r"fsub <(\d+) x double> %wide\.load\S*, %wide\.load\S*\n *%\S+ = (?:fsub|fmul)",
}


def first_call() -> None:
    """In a fresh process: time the import and the first `select`, then describe the code that ran."""
    start = time.perf_counter()
    import numpy as np

    from msdcore import Cap, Policy, select

    random, policy = np.random.default_rng(0), Policy(k=20, diversity=0.5, rules=[Cap("brand", 3)])
    lists = [
        (random.normal(size=(200, 64)), policy, random.random(200), {"brand": np.arange(200) % 9}) for _ in range(300)
    ]
    select(*lists[0])
    first = time.perf_counter() - start
    each = best_seconds({"all": lambda: [select(*arguments) for arguments in lists]}, rounds=50)["all"] / len(lists)
    answers = [select(*arguments).to_dict() for arguments in lists]
    print(json.dumps({"first": first, "each": each, "answers": answers, "lanes": vector_lanes()}))


def vector_lanes() -> dict[str, int]:
    """For each hot loop, if it was compiled in this process: the most float64 values in one arithmetic instruction."""
    from msdcore.solver.compiled_loop import settle_groups

    program = settle_groups.program
    code = "" if not program.stats.cache_misses else program.inspect_llvm(program.signatures[0])
    return {name: max(map(int, re.findall(pattern, code)), default=1) for name, pattern in HOT_LOOPS.items()}


def in_new_process(cache: str, **variables: str) -> dict:
    command = [sys.executable, "-c", "from benchmarks.compiled import first_call; first_call()"]
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, **variables}
    return json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def three_first_calls() -> None:
    """In a fresh process: time the import and the first plain, budget and exact calls."""
    start = time.perf_counter()
    import numpy as np

    from msdcore import Budget, Policy, select

    random = np.random.default_rng(0)
    features, scores, columns = random.normal(size=(60, 8)), random.random(60), {"price": random.uniform(1, 9, 60)}
    for policy in (Policy(k=8), Policy(k=8, rules=[Budget("price", at_most=20)]), Policy(8, 0.8, exact=True)):
        select(features, policy, scores, columns)
    print(time.perf_counter() - start)


def seconds_in_a_compiled_copy(scratch: Path) -> float:
    """After `msd compile`, in a copy at another path, with new file times and no home folder."""
    root = Path(__file__).parents[1]
    shutil.copytree(root / "msdcore", scratch / "built" / "msdcore")
    subprocess.run([sys.executable, "-m", "msdcore", "compile"], cwd=scratch / "built", capture_output=True, check=True)
    shutil.copytree(scratch / "built", scratch / "copy", copy_function=shutil.copyfile)
    command = [sys.executable, "-c", "from benchmarks.compiled import three_first_calls; three_first_calls()"]
    homeless = {"HOME": os.devnull, "TMPDIR": str(scratch), "PYTHONPATH": str(root)}
    return float(subprocess.check_output(command, cwd=scratch / "copy", env=homeless))


def main() -> None:
    is_quick(__doc__)
    with TemporaryDirectory() as cache:
        ever, later = in_new_process(cache), in_new_process(cache)
        plain = in_new_process(cache, NUMBA_CPU_NAME="generic")
        copied = seconds_in_a_compiled_copy(Path(cache))
    table = Table()
    table.timed("Import and first call ever, compiling", ever["first"], under=30)
    table.timed("Import and first call in a later process", later["first"], under=3)
    table.timed("Import and first plain, budget and `exact` calls, in a copy after `msd compile`", copied, under=5)
    for name, lanes in ever["lanes"].items():
        measured = f"{lanes} values an instruction ({plain['lanes'][name]} on a generic processor)"
        table.add(f"The inner loop of {name}", target="vectorised", measured=measured, met=lanes > 1)
    table.within("`select`, compiled for a generic processor", "for this one", plain["each"], later["each"])
    pairs = list(zip(plain["answers"], later["answers"], strict=True))
    same = sum(ours["indices"] == theirs["indices"] for ours, theirs in pairs)
    apart = max(abs(ours["upper_bound"] - theirs["upper_bound"]) for ours, theirs in pairs)
    measured = f"{same} of {len(pairs)} lists the same, bounds within {apart:.0e}"
    table.add("Its results", "for this one", "the same", measured, met=same == len(pairs))


if __name__ == "__main__":
    main()

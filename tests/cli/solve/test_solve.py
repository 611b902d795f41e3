import gzip
import json
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

from tests.job.shop import in_new_process, msd

POINTS = np.random.default_rng(0).normal(size=(9, 3)).round(3)
MATRIX = squareform(pdist(POINTS))
NAMES = [f"{row:03}" for row in range(9)]
TABLE = pd.DataFrame(POINTS, columns=["x", "y", "z"])
BEST = max(combinations(range(9), 4), key=lambda rows: pdist(POINTS[list(rows)]).sum())
PAIRS = "9 4\n" + "".join(f"{i} {j} {MATRIX[i, j]}\n" for i, j in combinations(range(9), 2))
EUCLIDEAN = ["-k", "4", "--distance", "euclidean"]

FILES = {
    "vectors.npy": (lambda path: np.save(path, POINTS), EUCLIDEAN),
    "bare.csv": (lambda path: np.savetxt(path, POINTS, delimiter=","), EUCLIDEAN),
    "spaces.txt": (lambda path: np.savetxt(path, POINTS), EUCLIDEAN),
    "pandas.csv": (lambda path: TABLE.to_csv(path), EUCLIDEAN),
    "unnamed.csv": (lambda path: pd.DataFrame(POINTS).to_csv(path, index=False), [*EUCLIDEAN, "--header"]),
    "excel.csv": (lambda path: TABLE.to_csv(path, sep=";", decimal=",", encoding="utf-16", index=False), EUCLIDEAN),
    "cells.csv": (lambda path: pd.DataFrame({"v": map(json.dumps, POINTS.tolist())}).to_csv(path), EUCLIDEAN),
    "wide.parquet": (lambda path: TABLE.assign(item_id=range(100, 1000, 100)).to_parquet(path), EUCLIDEAN),
    "lists.parquet": (lambda path: TABLE.assign(embedding=list(POINTS)).to_parquet(path), EUCLIDEAN),
    "matrix.npy": (lambda path: np.save(path, MATRIX), ["-k", "4"]),
    "matrix.csv": (lambda path: pd.DataFrame(MATRIX, NAMES, NAMES).to_csv(path), ["-k", "4"]),
    "mdplib.txt": (lambda path: path.write_text(PAIRS), []),
    "mdplib.txt.gz": (lambda path: path.write_bytes(gzip.compress(PAIRS.encode())), []),
}


def solve(*arguments):
    ended = msd("solve", *arguments, "--json")
    assert ended.code == 0, ended.err
    return json.loads(ended.out)


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_gives_the_enumerated_optimum(tmp_path, name):
    write, options = FILES[name]
    write(tmp_path / name)
    answer = solve(tmp_path / name, *options, "--exact")
    assert (tuple(answer["indices"]), answer["status"]) == (BEST, "optimal")
    assert answer["total_distance"] == pytest.approx(pdist(POINTS[list(BEST)]).sum())


def test_scores_and_ids_are_not_taken_for_coordinates(tmp_path):
    TABLE.assign(code=NAMES, rating=range(9)).to_csv(tmp_path / "a.csv", index=False)
    answer = solve(tmp_path / "a.csv", "-k", 2, "--score", "rating", "--id", "code", "--diversity", 0)
    assert answer["ids"] == ["008", "007"]
    assert answer["mean_distance"] == pytest.approx(pdist(POINTS[7:], "cosine")[0])


def test_the_search_stops_at_the_node_limit_or_the_target_gap(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(size=(120, 60)))
    stopped = solve(tmp_path / "a.npy", "-k", 5, "--exact", "--max-nodes", 1)
    target = stopped["gap"] * 0.9
    assert stopped["status"] == "bounded"
    assert solve(tmp_path / "a.npy", "-k", 5, "--target-gap", target)["gap"] <= target


@pytest.mark.parametrize(("file", "k"), [("tsplib/berlin52.tsp.gz", 11), ("mdplib/GKD-c_1_n500_m50.txt.gz", 100)])
def test_published_optima_are_reached_from_the_published_files(data, file, k):
    published = pd.read_csv(data / "published_values.csv").set_index(["instance", "k"]).value
    expected = published[file.split("/")[1].split(".")[0], k]
    assert solve(data / file, "-k", k, "--exact")["total_distance"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x,y\n1,2\n3,4\n", [], "with -k"),
        ("x,y\n1,2\n3,oops\n", ["-k", 1], "Row 1 of the column 'y'"),
        ("x,y\n1,2\n3,\n", ["-k", 1], "Row 1 of the column 'y'"),
        ("x,y\n1,2\n3,4\n", ["-k", 1, "--score", "yy"], "Did you mean 'y'"),
        ("x,y\n1,2\n3,4\n", ["-k", 1, "--distance", "cosin"], "Did you mean 'cosine'"),
        ("0,1,2\n5,6,7\n", ["-k", 1], "--header or --no-header"),
        ("a,b\n0,1\n2,0\n", ["-k", 1], "symmetric"),
        ("x,y\n", ["-k", 1], "has no rows"),
        ("", ["-k", 1], "has no rows"),
        (PAIRS.rsplit("\n", 2)[0], [], "no distance between the items 7 and 8"),
        (PAIRS + "8 9 1\n", [], "names the item 9"),
        ("90000 4\n0 1 2\n", [], "past the limit of 20,000"),
    ],
)
def test_a_mistake_is_named(tmp_path, content, options, message):
    (tmp_path / "a.csv").write_text(content)
    ended = msd("solve", tmp_path / "a.csv", *options)
    assert (ended.code, message in ended.err) == (2, True), ended.err


def test_it_needs_no_java_and_imports_no_spark(tmp_path):
    TABLE.to_csv(tmp_path / "a.csv")
    command = sys.executable, "-X", "importtime", "-m", "msdcore", "solve", tmp_path / "a.csv", "-k", 3
    ended = in_new_process(*command, PATH=tmp_path, JAVA_HOME=None)
    assert ended.code == 0
    assert "upper bound" in ended.out and "gap" in ended.out
    assert "pyarrow" in ended.err and "pyspark" not in ended.err and "py4j" not in ended.err

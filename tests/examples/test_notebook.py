import sys

import nbformat
import pytest
from nbclient import NotebookClient

from tests.test_readme import ROOT


@pytest.mark.slow
def test_the_notebook_runs_from_ratings_to_varied_lists(data, tmp_path, monkeypatch):
    monkeypatch.setenv("MSD_DATA", str(data.resolve()))
    monkeypatch.setenv("PYSPARK_PYTHON", sys.executable)
    notebook = nbformat.read(ROOT / "examples" / "ratings_to_lists.ipynb", as_version=4)
    checks = """
ours, top = figures.loc["diversified"], figures.loc["top_k"]
assert ours.lists == ours.held_out_groups > 2000 and ours.mean_length == 10
assert 0.95 <= ours.relevance_kept / (1 - curve.rules_cost[0]) < 0.97
assert curve.sort_values('keep').min_distance.is_monotonic_decreasing and len(curve) == 5
assert ours.mean_distance > top.mean_distance and ours.min_distance > top.min_distance and ours.ndcg > 0
spark.stop()
"""
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run_python_blocks(page, namespace):
    """Execute a page's Python blocks in order, in one namespace, and return how many there were."""
    text = page.read_text(encoding="utf-8")
    blocks = list(re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    for block in blocks:
        padding = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback gives the page's own line
        exec(compile(padding + block[1], str(page), "exec"), namespace)
    return len(blocks)


def test_the_readme_snippets_run(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_python_blocks(ROOT / "README.md", {"spark": spark}) > 0


def test_a_broken_snippet_is_caught_at_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# Title\n\n```python\nx = 0\n```\n\n```python\n1 / x\n```\n")
    with pytest.raises(ZeroDivisionError) as caught:
        run_python_blocks(page, {})
    assert caught.traceback[-1].lineno + 1 == 8

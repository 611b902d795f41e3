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


@pytest.mark.parametrize("name", ["index", "policy", "distances", "inputs", "rules", "exact", "exposure"])
def test_the_snippets_of_the_solvers_pages_run(name):
    assert run_python_blocks(ROOT / "docs" / f"{name}.md", {}) > 0


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_to_files_and_headings(page):
    for path, _, anchor in re.findall(r"(?:\]\(|src=\")([\w./-]*)(#([\w-]+))?[)\"]", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_each_result_of_the_paper_names_a_test_that_exists():
    named = re.findall(r"`([\w/]+\.py)::(\w+)`", (ROOT / "docs" / "method.md").read_text(encoding="utf-8"))
    assert len(named) > 10
    for path, test in named:
        assert f"def {test}(" in (ROOT / "tests" / path).read_text(encoding="utf-8")


def test_a_broken_snippet_is_caught_at_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# Title\n\n```python\nx = 0\n```\n\n```python\n1 / x\n```\n")
    with pytest.raises(ZeroDivisionError) as caught:
        run_python_blocks(page, {})
    assert caught.traceback[-1].lineno + 1 == 8

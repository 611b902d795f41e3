import re
from pathlib import Path


def test_the_snippet_of_the_catalog_page_runs(spark):
    page = (Path(__file__).parents[3] / "docs" / "catalog.md").read_text(encoding="utf-8")
    names = {"spark": spark}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert [entry.item_id for entry in names["for_users"].first().selection] == [2, 3]

from tests.test_readme import ROOT, run_python_blocks


def test_the_snippet_of_the_catalog_page_runs(spark):
    names = {"spark": spark}
    run_python_blocks(ROOT / "docs" / "catalog.md", names)
    assert [entry.item_id for entry in names["for_users"].first().selection] == [2, 3]

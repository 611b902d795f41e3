from tests.test_readme import ROOT, run_python_blocks


def test_the_snippets_of_the_spark_page_run(spark):
    names = {"spark": spark}
    run_python_blocks(ROOT / "docs" / "spark.md", names)
    assert (
        [row["movie_id"] for row in names["rows"].collect()] == names["local_rows"]["movie_id"].tolist() == ["a", "c"]
    )

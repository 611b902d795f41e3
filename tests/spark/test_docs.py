import re
from pathlib import Path


def test_the_snippets_of_the_spark_page_run(spark):
    page = (Path(__file__).parents[2] / "docs" / "spark.md").read_text(encoding="utf-8")
    names = {"spark": spark}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert (
        [row["movie_id"] for row in names["rows"].collect()] == names["local_rows"]["movie_id"].tolist() == ["a", "c"]
    )

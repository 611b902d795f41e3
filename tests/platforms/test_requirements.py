import tomllib

from tests.job.shop import ROOT


def test_the_list_for_platforms_is_the_packages_own_without_spark():
    own = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lines = (ROOT / "conf" / "clusters" / "requirements.txt").read_text().splitlines()
    assert {line for line in lines if line[0] != "#"} == {line for line in own if not line.startswith("pyspark")}

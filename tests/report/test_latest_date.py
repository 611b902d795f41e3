import json

import pytest

from tests.job.shop import msd


@pytest.mark.long
def test_without_a_date_the_latest_night_is_evaluated_and_named(spark, shop):
    for day, k in [("2026-01-31", 2), ("2026-01-30", 4)]:
        assert msd("run", shop.config(), "--run-date", day, "--set", f"policy.k={k}").code == 0
    dated = shop.config(candidates={"path": shop.settings["candidates"], "filter": "{run_date} = DATE '2026-01-31'"})
    assert "The lists of 2026-01-31" in msd("evaluate", dated, "--output", shop.folder / "found.json").out
    named = msd("evaluate", dated, "--json", "--run-date", "2026-01-31")
    assert json.loads((shop.folder / "found.json").read_text()) == json.loads(named.out)
    assert "needs --run-date" in msd("report", shop.config(output=str(shop.folder / "{run_date}"))).err

"""The page in a real browser."""

import os
import shutil
from dataclasses import replace

import pytest
import yaml
from playwright.sync_api import sync_playwright

from msdcore.job.config_file import load_config
from msdcore.job.run import run_job
from msdcore.report.content import gather
from msdcore.report.page import render
from msdcore.report.study import Study
from tests.spark.near_duplicate_shop import near_duplicate_shop

pytestmark = pytest.mark.slow
MARKUP = '=<img src=x onerror="document.title=1"> {{ 7 * 7 }} & "é" '


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("there is no chromium on PATH")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path) as launched:
        yield launched


@pytest.fixture(scope="module")
def report(browser, spark, tmp_path_factory):
    folder, (candidates, catalog) = tmp_path_factory.mktemp("report"), near_duplicate_shop(groups=12)
    candidates.to_parquet(folder / "candidates.parquet")
    catalog.assign(title=MARKUP + catalog.title + "W" * 70).to_parquet(folder / "catalog.parquet")
    rules = [{"cap": {"by": "brand", "at_most": 2}}, {"cap": {"by": "brand", "at_most": 1, "value": MARKUP}}]
    settings = {name: str(folder / f"{name}.parquet") for name in ("candidates", "catalog")}
    settings |= {"policy": {"k": 6, "rules": rules}, "output": str(folder / "lists")}
    (folder / "job.yaml").write_text(yaml.safe_dump(settings))
    config = load_config(folder / "job.yaml")
    run_job(spark, config)
    return gather(Study(spark, config), MARKUP)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report with no network, and checks afterwards that it asked for nothing and raised no error."""
    context, faults = browser.new_context(offline=True), []

    def open_page(report, width=1100):
        (path := tmp_path / "report.html").write_text(render(report), encoding="utf-8")
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("request", lambda asked: asked.url.startswith((path.as_uri(), "data:")) or faults.append(asked.url))
        page.on("console", lambda message: faults.append(message.text))
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert faults == []


@pytest.mark.parametrize("width", [1100, 360])
def test_it_fits_the_window_and_draws_its_charts(show, report, width):
    page = show(report, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0 && image.width > 280)") == [True] * 4


def test_it_shows_the_figures_the_rules_and_a_policy_to_paste(show, report):
    page = show(report)
    assert page.inner_text("#relevance_kept .figure") == f"{report.figures.relevance_kept['diversified']:.1%}"
    assert [text.split()[0] for text in page.locator(".rule p").all_inner_texts()] == ["Binds", "Changes"]
    assert sum(report.gaps.bands.values()) == 12
    assert "of relevance" in page.inner_text("#rules")
    assert f"the worst {report.trade_off.kept.min():.1%}" in page.inner_text("#spread")
    assert page.locator("#most-shown .title").all_inner_texts()[0] == report.most_shown[0][0]
    page.click("#tuned summary")
    assert page.inner_text("#tuned pre").strip() == report.trade_off.tuning.to_yaml().strip()


def test_titles_stay_text(show, report):
    page = show(report)
    titles = page.locator("#examples .title").all_inner_texts()
    assert len(titles) == 3 * 2 * 6
    assert all(title.startswith(MARKUP) for title in titles)
    assert page.inner_text("h1") == MARKUP.strip()


def test_it_warns_of_near_duplicates_only_where_there_are_some(show, report):
    assert "exp" in show(report).inner_text("#near-duplicates")
    assert show(replace(report, figures=report.figures.assign(twin_share=0.0))).locator("#near-duplicates").count() == 0


def test_lists_without_scores_or_gaps_still_get_a_page(show, report):
    figures = report.figures.drop("top_k").assign(relevance_kept=float("nan"))
    page = show(replace(report, figures=figures, gaps=None, trade_off=None, missing="No scores.", statuses={}))
    assert "No scores." in page.inner_text("#trade-off")
    assert page.locator(".card").count() == 5

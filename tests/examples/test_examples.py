"""The examples, run as a user would on the public data, with every list checked by plain arithmetic."""

import subprocess
import sys
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import pdist

from msdcore.job.config_file import load_config
from msdcore.job.run import run_job
from tests.spark.cases import chosen

EXAMPLES = Path(__file__).parents[2] / "examples"
KEEP = 0.95
pytestmark = pytest.mark.slow


def run_example(name, folder, output):
    done = subprocess.run([sys.executable, EXAMPLES / name, folder, output], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def relevance(items, scores):
    low, high = min(scores.values()), max(scores.values())
    return np.mean([(scores[item] - low) / (high - low) for item in items]) if high > low else 1


def objective(items, scores, catalog):
    """The mean distance under the self-scaling exp."""
    best = sorted(scores, key=lambda item: (-scores[item], item))[:30]
    own, usual = (pdist([catalog[item]["features"] for item in part], "cosine") for part in (items, best))
    return np.mean(1 - np.exp(-6 * own / usual.mean()))


def best_basket(scores, facts):
    """The most relevant one under the grocery example's rules for a list, by HiGHS."""
    items = list(scores)
    makers, departments, prices = (
        np.array([facts[item][name] for item in items]) for name in ("manufacturer_id", "department", "unit_price")
    )
    rows = [
        LinearConstraint(np.ones(len(items)), 10, 10),
        LinearConstraint(np.unique(makers)[:, None] == makers, ub=2),
        LinearConstraint(departments == "PRODUCE", lb=2),
        LinearConstraint(prices, ub=20),
    ]
    x = milp(-np.array(list(scores.values())), constraints=rows, integrality=1, bounds=Bounds(0, 1)).x
    return [item for item, share in zip(items, x, strict=True) if share > 0.5]


def check_list(row, items, scores, catalog):
    """Ten eligible items with their own scores, an objective that recomputes, and a bound at or above it."""
    assert len(set(items)) == 10
    assert [entry["score"] for entry in row["selection"]] == sorted((scores[item] for item in items), reverse=True)
    assert row["eligible"] == len(scores)
    assert row["objective"] == pytest.approx(objective(items, scores, catalog), abs=1e-9)
    assert row["upper_bound"] >= row["objective"]
    assert row["status"] == ("optimal" if row["gap"] <= 1e-6 else "bounded")


def test_movietweetings_lists_obey_the_cap_the_floor_and_their_bounds(data, tmp_path):
    run_example("movietweetings.py", data / "movietweetings", tmp_path)
    films, recommendations, lists = (
        pa.table(DeltaTable(tmp_path / name).scan()).to_pylist() for name in ("films", "recommendations", "lists")
    )
    films = {film["movie_id"]: film for film in films if any(film["features"])}
    offered = {row["user_id"]: row["recommendations"] for row in recommendations}
    seen, genre = defaultdict(set), {}
    for line in (data / "movietweetings" / "ratings.dat").read_text().splitlines():
        user, film, *_ = map(int, line.split("::"))
        seen[user].add(film)
    for line in (data / "movietweetings" / "movies.dat").read_text(encoding="utf-8").splitlines():
        film, _, genres = line.split("::")
        genre[int(film)] = genres.split("|")[0]

    def obeys_cap(items):
        return max(Counter(genre[item] or item for item in items).values()) <= 3

    assert sorted(row["user_id"] for row in lists) == sorted(user for user in seen if len(seen[user]) >= 10)
    for row in lists:
        scores = {entry["movie_id"]: entry["rating"] for entry in offered[row["user_id"]]}
        scores = {film: score for film, score in scores.items() if film in films and film not in seen[row["user_id"]]}
        check_list(row, chosen(row, "movie_id"), scores, films)
        assert obeys_cap(chosen(row, "movie_id"))
        best_scored = []
        for film in sorted(scores, key=scores.get, reverse=True):
            if len(best_scored) < 10 and obeys_cap([*best_scored, film]):
                best_scored.append(film)
        assert relevance(chosen(row, "movie_id"), scores) >= KEEP * relevance(best_scored, scores) - 1e-9
        assert row["upper_bound"] >= objective(best_scored, scores, films) - 1e-12


def test_every_household_gets_a_basket_within_the_rules(spark, data, tmp_path):
    folder = data / "completejourney"
    run_example("completejourney.py", folder, tmp_path)
    facts = {int(row["product_id"]): row for row in pq.read_table(folder / "catalog_priced.parquet").to_pylist()}
    households = pq.read_table(folder / "transactions_sample.parquet")["household_id"].unique().to_pylist()
    products = {
        row["product_id"]: row for row in pq.read_table(tmp_path / "products").to_pylist() if any(row["features"])
    }
    offered = defaultdict(dict)
    for row in pq.read_table(tmp_path / "candidates").sort_by("rating").to_pylist():
        if row["product_id"] in products:
            offered[row["household_id"]][row["product_id"]] = row["rating"]

    lists = pq.read_table(tmp_path / "lists").to_pylist()
    assert sorted(row["household_id"] for row in lists) == sorted(map(int, households))
    for row in lists:
        check_list(row, chosen(row, "product_id"), offered[row["household_id"]], products)
        basket = [facts[item] for item in chosen(row, "product_id")]
        assert max(Counter(product["manufacturer_id"] for product in basket).values()) <= 2
        assert sum(product["department"] == "PRODUCE" for product in basket) >= 2
        assert sum(product["unit_price"] for product in basket) <= 20 + 1e-9
    assert max(Counter(item for row in lists for item in chosen(row, "product_id")).values()) <= 0.3 * len(lists)
    for row in lists[::25]:
        scores = offered[row["household_id"]]
        floor = KEEP * relevance(best_basket(scores, facts), scores)
        is_below = relevance(chosen(row, "product_id"), scores) < floor - 1e-6
        assert is_below == ("keep gave way" in (row["note"] or ""))
    check_three_nights(spark, tmp_path, offered, facts)


def check_three_nights(spark, folder, offered, facts):
    tables = {"candidates": "candidates", "catalog": "products", "groups": "households", "output": "nights"}
    overrides = [f"{key}.path={folder / name}" for key, name in tables.items()]
    spend = pq.read_table(folder / "households").to_pylist()
    wallets, shown = {row["household_id"]: 15 + min(row["mean_basket"], 15) for row in spend}, defaultdict(set)
    repeats = []
    for day in ("2026-01-01", "2026-01-02", "2026-01-03"):
        run_job(spark, load_config(EXAMPLES / "grocery.yaml", day, overrides))
        lists = pq.read_table(folder / "nights" / f"run_date={day}").to_pylist()
        assert sorted(row["household_id"] for row in lists) == sorted(wallets)
        for row in lists:
            household, items = row["household_id"], chosen(row, "product_id")
            makers = [facts[item]["manufacturer_id"] for item in items]
            assert len(set(items)) == len(items) and set(items) <= offered[household].keys()
            assert len(items) == 10 or "Budget" in row["note"]
            assert sum(facts[item]["unit_price"] for item in items) <= round(wallets[household] + 1e-9, 2) + 1e-9
            assert all(first != second for first, second in pairwise(makers))
            repeats.append(len(shown[household] & set(items)))
            shown[household] |= set(items)
    assert max(repeats) == 3

"""The float32 screen and the float64 margins, against plain NumPy."""

import numpy as np
import pytest

from msdcore.solver.column_generation.cosine.margins import Margins, Vectors, centres_of, margins_at
from msdcore.solver.column_generation.cosine.screening import Pairs, Screen

ITEMS, QUERIES, SIZE = 2500, 140, 12


def problem(seed):
    random, dimensions = np.random.default_rng(seed), [3, 16, 67][seed % 3]
    scored = random.normal(size=(ITEMS, dimensions))
    scored = [
        scored * random.lognormal(0, 0.3, (ITEMS, 1)),
        scored[random.integers(40, size=ITEMS)] * (1 + 1e-9 * random.normal(size=scored.shape)),
        scored[random.integers(40, size=ITEMS)],
        scored + 1e6,
        scored * 10.0 ** random.uniform(-60, 60, (ITEMS, 1)),
    ][seed % 5]
    vectors = Vectors(scored, scored / np.linalg.norm(scored, axis=1, keepdims=True))
    queries, centres = random.normal(size=(2, QUERIES, dimensions))
    scores, weights = queries @ scored.T, random.random((2, QUERIES)) * (random.random((2, QUERIES)) < 0.8)
    terms = np.stack([*weights, scores.min(axis=1), scores.max(axis=1), np.full(QUERIES, -np.inf)], axis=1)
    return vectors, Margins(queries, centres, terms)


def every_margin(vectors, margins):
    owners, items = np.divmod(np.arange(QUERIES * ITEMS), ITEMS)
    return margins_at(vectors, margins, owners, items).reshape(QUERIES, ITEMS)


@pytest.mark.parametrize("seed", range(5))
def test_a_margin_is_weighted_relevance_less_likeness_to_the_centre(seed):
    vectors, margins = problem(seed)
    relevance_weight, centre_weight, low, high, _ = margins.terms.T[:, :, None]
    relevance = (margins.queries @ vectors.scored.T - low) / (high - low)
    expected = relevance_weight * relevance - centre_weight * (margins.centres @ vectors.unit.T)
    np.testing.assert_allclose(every_margin(vectors, margins), expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("blas", ["as it is", "as wrong as float32 allows"])
def test_the_screen_finds_exactly_what_sorting_every_margin_does(seed, blas, monkeypatch):
    vectors, margins = problem(seed)
    random, exact = np.random.default_rng(seed), every_margin(vectors, margins)
    margins.terms[::5, -1] = np.quantile(exact[::5], 0.998, axis=1)
    is_barred = (random.random(exact.shape) < 0.3) & (exact >= np.quantile(exact, 0.99, axis=1, keepdims=True))

    def rough_product(left, right, out):
        error = len(right) * 2.0**-24 * (np.abs(left) @ np.abs(right))
        out[:] = left.astype(float) @ right + error * random.choice([-1, 1], out.shape)

    if blas != "as it is":
        monkeypatch.setattr(np, "matmul", rough_product)
    best, lowest = Screen(vectors).rank(margins, Pairs(*np.array(np.nonzero(is_barred))), SIZE, with_lowest=True)

    np.testing.assert_array_equal(lowest, np.where(is_barred, np.inf, exact).min(axis=1))
    exact[is_barred | (exact <= margins.terms[:, -1:])] = -np.inf
    order = np.argsort(-exact, axis=1, kind="stable")[:, :SIZE]
    found = np.take_along_axis(exact, order, axis=1)
    np.testing.assert_array_equal(best.items, np.where(found > -np.inf, order, -1))
    np.testing.assert_array_equal(best.margins, np.maximum(found, margins.terms[:, -1:]))


def test_a_centre_is_the_weighted_sum_of_unit_vectors_in_float32():
    unit, random = problem(1)[0].unit, np.random.default_rng(0)
    items, x = random.integers(ITEMS, size=(4, 9)), random.random((4, 9)) * (random.random((4, 9)) < 0.7)
    centres = centres_of(unit, np.repeat(np.arange(4), 9), items.ravel(), x.ravel(), 4)
    np.testing.assert_allclose(centres, np.einsum("qi,qij->qj", x, unit[items]), atol=1e-6)
    np.testing.assert_array_equal(centres, centres.astype(np.float32))

"""The claims of docs/migrating.md, against the real pyversity and LangChain."""

from itertools import combinations

import numpy as np
import pytest
import pyversity
from langchain_core.vectorstores.utils import maximal_marginal_relevance
from scipy.spatial.distance import pdist

from msdcore import Policy, select
from tests.test_readme import ROOT, run_python_blocks


@pytest.fixture(scope="module")
def page():
    namespace = {}
    run_python_blocks(ROOT / "docs" / "migrating.md", namespace)
    return namespace


@pytest.mark.parametrize(("knob", "k"), [(0.1, 10), (0.02, 5), (0.5, 3)])
def test_the_msd_formula_gives_the_objective_that_pyversity_climbs(page, knob, k):
    embeddings, scores, policy = page["embeddings"], page["scores"], page["from_msd"](knob, k)
    theirs = pyversity.diversify(embeddings, scores, k, "msd", knob)

    def objective(items):
        spread = pdist(embeddings[items], "cosine").mean()
        return (1 - policy.diversity) * scores[items].mean() + policy.diversity * spread

    # Its gains add up to our objective, times the factor that turns our mean score into its sum.
    factor = (1 - knob) * k / (1 - policy.diversity)
    assert theirs.selection_scores.sum() == pytest.approx(factor * objective(theirs.indices), rel=1e-5)
    assert select(embeddings, policy, scores=scores).objective >= objective(theirs.indices) - 1e-9


def test_the_worked_figure(page):
    assert page["from_msd"](0.1, 10).diversity == pytest.approx(1 / 3)


def test_langchains_knob_is_one_minus_pyversitys(page):
    assert page["from_langchain"] == page["from_pyversity"].tolist()


def test_the_knobs_run_as_the_table_says(page):
    embeddings, scores = page["embeddings"], page["scores"]
    methods = [
        lambda knob: select(embeddings, Policy(k=10, diversity=knob), scores=scores).indices,
        lambda knob: maximal_marginal_relevance(page["query"], embeddings, lambda_mult=1 - knob, k=10),
        lambda knob: pyversity.diversify(embeddings, scores, 10, "mmr", knob).indices,
        lambda knob: pyversity.diversify(embeddings, scores, 10, "dpp", knob).indices,
    ]
    for method in methods:
        assert list(method(0)) == list(np.argsort(-scores)[:10])
        for low, high in combinations([0, 0.9, 1], 2):
            assert scores[method(low)].mean() >= scores[method(high)].mean()
        assert pdist(embeddings[method(0.9)], "cosine").mean() > pdist(embeddings[method(0)], "cosine").mean()


def test_the_exp_transform_parts_twins_that_a_plain_sum_keeps(page):
    embeddings, scores = page["embeddings"].repeat(2, axis=0), page["scores"].repeat(2)
    plain = select(embeddings, Policy(k=10, diversity=0.6), scores=scores)
    assert plain.min_distance < 1e-9
    assert select(embeddings, page["apart"], scores=scores).min_distance > 0.01

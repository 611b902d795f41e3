"""`select` on the inputs that trip re-rankers."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from msdcore import Apart, Budget, Cap, Distance, InputError, Pin, Policy, PolicyError, Quota, select

RANDOM = np.random.default_rng(0)
VECTORS, SCORES = RANDOM.normal(size=(150, 8)), RANDOM.permutation(150) / 1
RANK = np.argsort(np.argsort(-SCORES))


def chosen(*arguments, **settings):
    return select(*arguments, **settings).indices.tolist()


def test_fewer_items_than_k():
    three, one, none = (select(VECTORS[:size], Policy(k=10), SCORES[:size]) for size in (3, 1, 0))
    assert (len(three.indices), three.status) == (3, "optimal")
    assert three.note == "Only 3 items are eligible, fewer than k=10."
    assert (one.indices.tolist(), one.mean_distance, one.objective) == ([0], 0, pytest.approx(0.7))
    assert (len(none.indices), none.status, none.objective, none.upper_bound) == (0, "empty", None, None)
    assert select([], Policy(k=10), []).status == "empty"


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, None])
def test_a_bad_score_vector_or_amount_names_its_row(bad):
    column, vectors = [*SCORES[:7], bad, *SCORES[8:]], VECTORS.tolist()
    vectors[7][2] = bad
    with pytest.raises(InputError, match="score in row 7"):
        select(VECTORS, Policy(k=3), column)
    with pytest.raises(InputError, match="features in row 7"):
        select(vectors, Policy(k=3), SCORES)
    with pytest.raises(InputError, match=r"Row 7.*'price'"):
        select(VECTORS, Policy(k=3, rules=[Budget("price", 9)]), SCORES, {"price": column})


def test_a_zero_vector_is_refused_only_where_it_has_no_meaning():
    vectors = np.array([[1, 1], [0, 0], [2, 2]])
    with pytest.raises(InputError, match="row 1"):
        select(vectors, Policy(k=2))
    assert chosen(vectors, Policy(k=2, distance="euclidean")) == [1, 2]


def test_the_ends_of_the_diversity_range():
    top = select(VECTORS, Policy(k=10, diversity=0), SCORES)
    assert (top.indices.tolist(), top.status) == (np.argsort(-SCORES)[:10].tolist(), "optimal")
    assert chosen(VECTORS[:9], Policy(k=4, diversity=0), [1, 2, 1, 1, 2, 1, 1, 0, 1]) == [1, 4, 0, 2]
    sets = [set(chosen(VECTORS, Policy(k=10, diversity=1), scores)) for scores in (SCORES, -SCORES, None)]
    assert sets[0] == sets[1] == sets[2]


@pytest.mark.parametrize(
    "scores",
    [
        1000 * SCORES,
        SCORES - 1000,
        SCORES.astype(np.uint8),
        [Decimal(int(score)) / 100 for score in SCORES],
        pd.Series(SCORES, index=RANDOM.permutation(150)).astype("Int64"),
        pa.chunked_array([SCORES[:9], SCORES[9:]]),
    ],
    ids=["times 1000", "negative", "integers", "decimals", "pandas", "arrow"],
)
def test_the_form_of_the_scores_changes_nothing(scores):
    assert chosen(VECTORS, Policy(k=10), scores) == chosen(VECTORS, Policy(k=10), SCORES)


def test_equal_scores_all_count_as_one():
    result = select(VECTORS, Policy(k=10), np.full(150, -4))
    assert (len(result.indices), result.relevance) == (10, 1)
    assert result.indices.tolist() == sorted(result.indices)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("distance", ["cosine", "euclidean"])
def test_degenerate_vectors_give_different_items(distance, exact):
    duplicates = select(np.ones((10, 4)), Policy(k=5, distance=distance, exact=exact))
    assert (len(set(duplicates.indices)), duplicates.objective, duplicates.gap, duplicates.status) == (
        5,
        0,
        0,
        "optimal",
    )
    assert len(set(chosen(VECTORS[:, :2], Policy(k=20, diversity=0.9, distance=distance, exact=exact), SCORES))) == 20


def test_the_exp_transform_and_apart_keep_twins_out():
    points = np.array([[0], [0], [0.5], [1], [1]])

    def picks(**settings):
        return sorted(points[select(points, Policy(k=4, **settings)).indices, 0])

    assert picks(distance="euclidean") == [0, 0, 1, 1]
    assert 0.5 in picks(distance=Distance("euclidean", transform="exp", param=7))
    assert picks(distance="euclidean", rules=[Apart(0.5)]) == [0, 0.5, 1]


def test_a_cap_fills_from_the_rest_or_names_itself():
    brands, policy = np.where(RANK < 100, "giant", RANK.astype(str)), Policy(k=10, rules=[Cap("brand", 2)])
    full = select(VECTORS, policy, SCORES, {"brand": brands})
    assert (len(full.indices), (brands[full.indices] == "giant").sum(), full.note) == (10, 2, None)
    short = select(VECTORS, policy, SCORES, {"brand": ["giant"] * 150})
    assert short.note == "The list has 2 items instead of 10: it is cut short by Cap(by='brand', at_most=2)."


@pytest.mark.parametrize("null", [None, np.nan, pd.NA])
def test_null_belongs_to_no_value(null):
    assert len(chosen(VECTORS, Policy(k=10, rules=[Cap("brand", 1)]), SCORES, {"brand": [null] * 150})) == 10


def test_a_pin_uses_up_its_cap_and_outlasts_the_shortlist():
    attributes = {"brand": np.where((RANK == 0) | (RANK == 149), -1, RANK), "pinned": RANK == 149}
    policy = Policy(k=5, shortlist=10, rules=[Cap("brand", 1), Pin("pinned")])
    ranks = RANK[chosen(VECTORS, policy, SCORES, attributes)]
    assert ranks[-1] == 149
    assert set(ranks[:-1]) <= set(range(1, 10))


def test_a_shortlist_is_the_problem_over_the_best_items_alone():
    kept = np.flatnonzero(RANK < 30)
    cut, alone = select(VECTORS, Policy(k=5, shortlist=30), SCORES), select(VECTORS[kept], Policy(k=5), SCORES[kept])
    assert (cut.indices.tolist(), cut.objective) == (kept[alone.indices].tolist(), alone.objective)


def test_a_clash_names_only_the_rules_that_clash():
    rules = [Cap("brand", 3), Quota("kind", "dear", 2), Budget("price", at_most=15)]
    attributes = {"brand": RANK % 9, "kind": np.where(RANK < 9, "dear", "cheap"), "price": np.where(RANK < 9, 10, 1)}
    result = select(VECTORS, Policy(k=5, rules=rules), SCORES, attributes)
    assert result.status == "infeasible"
    assert [repr(rule) in result.note for rule in rules] == [False, True, True]


def test_a_budget_is_met_to_the_cent():
    def length(prices, limit):
        return len(chosen(VECTORS[:2], Policy(k=2, rules=[Budget("price", limit)]), attributes={"price": prices}))

    assert (length([0.1, 0.2], 0.3), length([1e9, 0.01], 1e9)) == (2, 1)


def test_attributes_may_be_a_pandas_or_an_arrow_table():
    columns = {"brand": [f"b{rank % 7}" for rank in RANK], "price": SCORES.tolist()}
    policy = Policy(k=6, rules=[Cap("brand", 1), Budget("price", 600)])
    frame = pd.DataFrame(columns, index=RANDOM.permutation(150)).astype({"brand": "category"})
    expected = select(VECTORS, policy, SCORES, columns)
    assert select(VECTORS, policy, SCORES, frame) == select(VECTORS, policy, SCORES, pa.table(columns)) == expected


@pytest.mark.parametrize(
    ("rule", "attributes", "message"),
    [
        (Cap("brnad", 1), {"brand": RANK}, "'brand'"),
        (Cap("brand", 1), None, "not in the attributes"),
        (Cap("brand", 1), {"brand": RANK[:9]}, "9 values, but there are 150"),
        (Quota("brand", "seven", 1), {"brand": RANK}, "another type"),
        (Pin("brand"), {"brand": RANK}, "true or false"),
        (Budget("brand", 1), {"brand": ["x"] * 150}, "row 0 holds 'x'"),
    ],
)
def test_a_wrong_column_is_named(rule, attributes, message):
    with pytest.raises(InputError, match=message):
        select(VECTORS, Policy(k=3, rules=[rule]), SCORES, attributes)


def test_arguments_that_do_not_fit_are_named():
    with pytest.raises(InputError, match="9 scores for 150 items"):
        select(VECTORS, Policy(k=3), SCORES[:9])
    with pytest.raises(InputError, match="needs scores"):
        select(VECTORS, Policy(k=3, shortlist=9))
    with pytest.raises(PolicyError, match="must be a Policy"):
        select(VECTORS, 3)

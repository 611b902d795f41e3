"""Awkward rows. Each case is a group of one job, which also shows that no group disturbs another."""

from math import inf, nan

import numpy as np
import pyarrow as pa
import pytest

from msdcore import Budget, Cap, InputError, Pin, Policy
from tests.spark.cases import chosen, offers, on_pandas, on_spark, shop, shuffled, table, with_column

POLICY = Policy(k=10, diversity=0.5, rules=[Cap("brand", 2), Cap("family", 1), Pin("pinned"), Budget("price", 1000)])
RANDOM = np.random.default_rng(0)
GOOD, TWINS, ONE_BRAND = range(20), range(100, 112), range(200, 300)
BAD_ITEMS = {50: [nan, 1.0], 51: [inf, 1.0], 52: [None, 1.0], 53: None, 54: [0.0, 0.0], 55: []}
UNPRICED, PINNED, SIBLING, UNKNOWN = 56, 60, 61, 999


def item(number, features=..., brand=None, family=None, pinned=False, price=1.0):
    return number, RANDOM.normal(size=2).tolist() if features is ... else features, brand, family, pinned, price


ITEMS = [
    *map(item, GOOD),
    *(item(number, features) for number, features in BAD_ITEMS.items()),
    *(item(number, [1.0, 2.0]) for number in TWINS),
    *(item(number, brand="Acme") for number in ONE_BRAND),
    item(UNPRICED, price=None),
    item(PINNED, family="Jones", pinned=True),
    item(SIBLING, family="Jones"),
    item(None),
]
CATALOG = table("item_id features brand family pinned price", *ITEMS, *ITEMS[:3], ITEMS[20])
PLAIN = [(number, float(number)) for number in GOOD]
GROUPS = {
    "plain": PLAIN,
    "three": PLAIN[:3],
    "one": PLAIN[:1],
    "all bad": [(0, nan), (UNKNOWN, 1.0)],
    "bad scores": [(100, nan), (101, inf), (102, -inf), (103, None), *PLAIN],
    "bad items": [*((number, 99.0) for number in [*BAD_ITEMS, UNPRICED]), *PLAIN],
    "unknown": [(UNKNOWN, 99.0), (None, 99.0), *PLAIN],
    None: PLAIN[:4],
    "times 1000": [(number, 1000 * score) for number, score in PLAIN],
    "negative": [(number, score - 100) for number, score in PLAIN],
    "equal": [(number, 7.0) for number in GOOD],
    "twins": [(number, 1.0) for number in TWINS],
    "twice": [*((number, score - 5) for number, score in PLAIN), *PLAIN, *PLAIN[:2]],
    "one brand first": [*((number, 99.0) for number in ONE_BRAND), *PLAIN],
    "one brand only": [(number, 99.0) for number in ONE_BRAND],
    "pin": [(PINNED, -5.0), (SIBLING, 99.0), *PLAIN],
    "excluded pin": [(PINNED, -5.0), (SIBLING, 99.0), *PLAIN],
    "seen some": [(100, 99.0), (101, 99.0), *PLAIN],
    "seen all": PLAIN,
}
CANDIDATES = table("query_id item_id score", *((query, *row) for query, rows in GROUPS.items() for row in rows))
EXCLUDE = table(
    "query_id item_id",
    ("excluded pin", PINNED),
    *(("seen some", number) for number in (100, 100, 101, UNKNOWN, None)),
    *(("seen all", number) for number in GOOD),
    ("no candidates", 1),
)


@pytest.fixture(scope="module")
def lists(run):
    return run(shuffled(CANDIDATES), shuffled(CATALOG), POLICY, EXCLUDE)


def test_each_group_of_the_candidates_has_one_row(lists):
    assert lists.keys() == GROUPS.keys()


def test_few_items_give_a_short_list_and_a_note(lists):
    assert chosen(lists["three"]) == [2, 1, 0]
    assert "3" in lists["three"]["note"]
    assert (chosen(lists["one"]), lists["one"]["mean_distance"]) == ([0], 0)
    assert lists["plain"]["note"] is None


@pytest.mark.parametrize(("query", "dropped"), [("all bad", 2), (None, 4), ("seen all", 0)])
def test_a_group_with_nothing_eligible_is_empty(lists, query, dropped):
    row = lists[query]
    assert (row["status"], row["selection"], row["eligible"], row["dropped"]) == ("empty", [], 0, dropped)
    assert row["objective"] is row["upper_bound"] is row["gap"] is None


@pytest.mark.parametrize(
    ("query", "dropped"), [("bad scores", 4), ("bad items", 7), ("unknown", 2), ("twice", 0), ("seen some", 0)]
)
def test_rows_that_go_leave_the_rest_with_their_own_scores(lists, query, dropped):
    assert lists[query] == lists["plain"] | {"dropped": dropped}
    assert all(entry["score"] == entry["item_id"] for entry in lists[query]["selection"])


def test_the_scale_and_sign_of_scores_do_not_matter(lists):
    assert chosen(lists["times 1000"]) == chosen(lists["negative"]) == chosen(lists["plain"])


@pytest.mark.parametrize("query", ["equal", "twins"])
def test_ties_give_a_full_list_in_order_of_id(lists, query):
    assert len(set(chosen(lists[query]))) == 10
    assert chosen(lists[query]) == sorted(chosen(lists[query]))


def test_a_cap_is_filled_from_the_rest_or_named(lists):
    assert [number in ONE_BRAND for number in chosen(lists["one brand first"])] == [True] * 2 + [False] * 8
    assert len(chosen(lists["one brand only"])) == 2
    assert "brand" in lists["one brand only"]["note"]


def test_a_pin_uses_up_its_cap_unless_it_is_excluded(lists):
    assert {PINNED, SIBLING} & set(chosen(lists["pin"])) == {PINNED}
    assert {PINNED, SIBLING} & set(chosen(lists["excluded pin"])) == {SIBLING}


def test_diversity_0_is_the_top_k_and_1_ignores_scores(spark):
    scores = RANDOM.permutation(20) * 1.0
    candidates = table(
        "query_id item_id score", *((sign, number, sign * scores[number]) for sign in (1, -1) for number in GOOD)
    )
    top = on_spark(spark)(candidates, CATALOG, Policy(k=5, diversity=0))
    assert chosen(top[1]) == np.argsort(-scores)[:5].tolist()
    spread = on_spark(spark)(candidates, CATALOG, Policy(k=5, diversity=1))
    assert set(chosen(spread[1])) == set(chosen(spread[-1]))


def test_two_dimensions_still_fill_a_list_of_20():
    catalog = shop(dimensions=2)
    (row,) = on_pandas(offers(catalog, groups=1, size=30), catalog, Policy(k=20, diversity=0.9)).values()
    assert len(set(chosen(row))) == 20


def test_copies_of_an_item_that_disagree_are_refused(run):
    catalog = table("item_id features brand title", (7, [1.0], "a", "x"), (8, [1.0], "a", "y"), (8, [1.0], None, "z"))
    with pytest.raises(InputError, match=r"Item 8 .* column 'brand'"):
        run(CANDIDATES, catalog, Policy(k=2, rules=[Cap("brand", 1)]))


def test_vectors_of_different_lengths_are_refused(run):
    catalog = table("item_id features", (7, [1.0, 2.0]), (8, None), (9, [1.0, 2.0, 3.0]))
    with pytest.raises(InputError, match="item 7 has 2 values, and item 9 has 3"):
        run(CANDIDATES, catalog, Policy(k=2))


def test_vectors_of_different_lengths_are_found_across_groups_and_tasks(spark):
    candidates = table("query_id item_id score features", (1, "a", 1.0, [1.0, 2.0]), (2, "b", 1.0, [1.0, 2.0, 3.0]))
    with pytest.raises(Exception, match=r"InputError: .* item 'a' has 2 values, and item 'b' has 3"):
        on_spark(spark)(candidates, None, Policy(k=2), partitions=3)


def test_copies_of_a_candidate_that_tie_are_merged_the_same_way_in_any_order():
    catalog = shop().drop_columns("price")
    once = offers(catalog)
    candidates = with_column(pa.concat_tables([once] * 3), "price", RANDOM.uniform(1, 9, 3 * once.num_rows))
    policy = Policy(k=3, rules=[Budget("price", 9)])
    assert on_pandas(shuffled(candidates, 1), catalog, policy) == on_pandas(shuffled(candidates, 2), catalog, policy)

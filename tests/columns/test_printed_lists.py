import json
import random
import sys

import numpy as np
import pyarrow as pa
import pytest

from msdcore.columns.printed_lists import BrokenListError, CutShortError, parse_list
from msdcore.columns.vectors import parse_row, parse_rows
from tests.columns.fuzzing import finishes, mutations

LISTS = {
    '["red","wool"]': ["red", "wool"],
    " ['red', \"men's\", None] ": ["red", "men's", None],
    "['red' None\n 'wool']": ["red", None, "wool"],
    "array(['red', 'wool'], dtype='<U4')": ["red", "wool"],
    "[np.str_('red'), np.float32(0.5)]": ["red", "0.5"],
    "tensor([0.5000, 1.0000], grad_fn=<MulBackward0>)": ["0.5000", "1.0000"],
    '{red,"a, b",NULL,men\'s}': ["red", "a, b", None, "men's"],
    "[deep red, wool]": ["deep red", "wool"],
    "[Live at Wembley]": ["Live at Wembley"],
    "[ 0.5  1.  -2e-03]": ["0.5", "1.", "-2e-03"],
    "[[1, 2]]": ["1", "2"],
    "('red',)": ["red"],
    "frozenset({'red'})": ["red"],
    'c("red", "wool")': ["red", "wool"],
    "ARRAY['red']": ["red"],
    "set()": [],
    "{}": [],
}
VALUES = ["", "red", "a|b", "a, b", "(1999)", "(live, mono)", "(4.9, 32.5]", "[0, 5)", "[REC] 2", '{"a": 1}', "Wait..."]
BROKEN = ['["a", ', "[1, 2", "[[1], [2]]", '[{"id": 1}]', '{"a","b', '["a"] + ["b"]']
CUT_SHORT = ["[0. 1. ... 9.]", "['a', ..., 'z']", "[0.1, 0.2, 0.3...", repr(np.arange(2000))]


@pytest.mark.parametrize("text", LISTS)
def test_a_printed_list(text):
    assert parse_list(text) == LISTS[text]


@pytest.mark.parametrize("text", VALUES)
def test_one_value(text):
    assert parse_list(text) is None


@pytest.mark.parametrize("text", BROKEN + CUT_SHORT)
def test_a_list_that_is_not_whole(text):
    with pytest.raises(BrokenListError) as raised:
        parse_list(text)
    assert (raised.type is CutShortError) == (text in CUT_SHORT)


def test_whatever_a_library_prints_comes_back():
    chance, letters = random.Random(0), "ab ,'\"\\[]{}()\n\t.é日😀\x01"
    for _ in range(1000):
        words = ["".join(chance.choices(letters, k=chance.randrange(6))) for _ in range(chance.randrange(4))]
        postgres = ",".join('"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"' for word in words)
        array = np.array(words, str)
        for text in (json.dumps(words), str(words), str(tuple(words)), str(array), repr(array), f"{{{postgres}}}"):
            assert parse_list(text) == words, text


def test_any_text_gives_a_list_or_our_error_and_runs_nothing():
    is_watching, compiled = True, []
    sys.addaudithook(lambda event, _: is_watching and event in ("compile", "exec") and compiled.append(event))
    try:
        parse_list(r'["\u00e9"]')  # which loads a codec
        compiled.clear()
        for text in mutations([*LISTS, *VALUES, *BROKEN, *CUT_SHORT, "[len('a'), 1 + 1]"], 5000):
            try:
                elements = parse_list(text)
            except BrokenListError:
                continue
            assert elements is None or all(element is None or type(element) is str for element in elements)
    finally:
        is_watching = False
    assert not compiled


def test_the_quick_way_to_read_vectors_agrees_with_the_plain_one():
    for text in mutations(["[0.5, -1e-03, 2.]", "[ .5  1.\n 2e+10 ]", "[1]"], 1500):
        if "..." not in text and "\u2026" not in text:
            np.testing.assert_equal(
                parse_rows(pa.array([text]), pa.float64())[0].as_py(), parse_row(text, pa.float64())
            )


@pytest.mark.parametrize("piece", ["[", "1", "1 ", " ", "'", '"\\', "a(", "a.", "],", "'a' ", ".", "1,", "(", "],  "])
def test_long_text_is_read_in_one_pass(piece):
    for before, after in (("[", "x]"), ("[", ""), ("(", ")"), ("{", "'}"), ("array([", ")"), ("['a'", "]")):
        assert finishes(parse_list, before + piece * 100_000 + after)

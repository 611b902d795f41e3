"""Any file gives a result or one of our errors, which names the file."""

import pytest

from msdcore import InputError, MsdError
from msdcore.cli.solve.answer import solve_problem
from msdcore.cli.solve.files import read_problem
from msdcore.cli.solve.problem import Wanted
from msdcore.io.text.csv_rows import CsvOptions
from msdcore.io.text.settings import parse_yaml
from tests.columns.fuzzing import finishes, mutations
from tests.io.text.test_csv import CLEAN, SEMICOLONS, read

FILES = {
    "MDPLIB": "3 2\n0 1 1.5\n0 2 2\n1 2 1\n",
    "TSPLIB": "NAME: a\nDIMENSION : 3\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0 1\n2 1.5 2\n3 4 1\nEOF\n",
    "columns": "id,x,y,score\na,1,2,0.5\nb,3,1.5,1\nc,-1,4,2\n",
    "cells": 'id;v\na;[1, 2]\nb;[3. 1.5]\nc;"{-1,4}"\n',
}


@pytest.fixture
def solve(tmp_path):
    def run(text):
        (tmp_path / "sample").write_text(text, "utf-8")
        problem = read_problem(tmp_path / "sample", Wanted(), CsvOptions(header=None))
        return solve_problem(problem, {"name": None}, {"k": 2})

    return run


def test_csv():
    outcomes = set()
    for text in mutations([CLEAN, SEMICOLONS, "sep=;\n" + SEMICOLONS, 'item_id,brand\n1,"a\nb"\n'], 500):
        try:
            outcomes.add(type(read(text)))
        except InputError as error:
            assert "shop.csv" in str(error), text
            outcomes.add(InputError)
    assert outcomes == {list, InputError}


@pytest.mark.parametrize("kind", FILES)
def test_the_files_of_msd_solve(solve, kind):
    assert len(solve(FILES[kind])["indices"]) == 2
    for text in mutations([FILES[kind]], 200):
        try:
            assert len(solve(text)["indices"]) <= 2
        except MsdError as error:
            assert "sample" in str(error), text


@pytest.mark.parametrize("piece", ["1", "[1", " ", "1 ", "1.", '"', "_", "\n"])
def test_a_long_line_is_read_in_one_pass(solve, piece):
    long = piece * 100_000
    for text in (f"[{long}x,y\n1,2\n", f"x,y\n1,2\nTotal,{long}x\n", f"{long}x\nNODE_COORD_SECTION\n{long}x"):
        assert finishes(solve, text)


def test_a_long_line_of_yaml_is_read_in_one_pass():
    assert finishes(lambda text: parse_yaml(text, "a.yaml"), "a:" + " " * 500_000 + "b")

"""Programs, pickles and configs of the first release keep working."""

import copy
import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import msdcore
from msdcore.job.config_file import load_config
from tests.released import examples

STORED = Path(__file__).with_name("stored")
RELEASED = json.loads((STORED / "interface.json").read_text())


@pytest.fixture(scope="module")
def present():
    return examples.interface()


@pytest.fixture(scope="module")
def unpickled():
    return pickle.loads((STORED / "objects.pickle").read_bytes())


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_public_name_takes_every_call_that_it_took(present, name):
    then, now = RELEASED["names"][name], present["names"][name]
    assert set(then["members"]) <= set(now["members"])

    def named(described, flag=None):
        return [each["name"] for each in described["parameters"] if flag is None or each[flag]]

    assert set(named(then)) <= set(named(now))
    assert named(now, "positional")[: len(named(then, "positional"))] == named(then, "positional")
    assert set(named(now, "required")) <= set(named(then, "required"))


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_takes_every_flag_that_it_took(present, command):
    assert set(RELEASED["commands"][command]) <= set(present["commands"][command])


@pytest.mark.parametrize("state", ["fresh", "used"])
@pytest.mark.parametrize("name", ["plain", "capped", "everything", "oracle"])
def test_a_pickled_policy_is_the_policy_that_the_same_words_make_today(unpickled, state, name):
    stored, made = unpickled[state][name], examples.policies()[name]
    assert (stored, hash(stored), repr(stored)) == (made, hash(made), repr(made))
    assert (stored.terms, stored.rule_columns) == (made.terms, made.rule_columns)
    assert dataclasses.replace(stored, seed=1) == dataclasses.replace(made, seed=1)
    assert pickle.loads(pickle.dumps(stored)) == copy.deepcopy(stored) == made


@pytest.mark.parametrize("state", ["fresh", "used"])
def test_a_pickled_policy_chooses_a_list(unpickled, state):
    random = np.random.default_rng(0)
    given = (random.random(12), {"brand": ["Müller", "Acme", "Zed"] * 4})
    features = random.normal(size=(12, 4))
    result = msdcore.select(features, unpickled[state]["capped"], *given)
    assert sorted(result.indices % 3) == [0, 1, 2]
    assert result == msdcore.select(features, examples.policies()["capped"], *given)


def test_pickled_columns_open(unpickled):
    assert unpickled["columns"] == examples.columns()


def test_policies_that_were_saved_as_dicts_open():
    saved = json.loads((STORED / "policies.json").read_text())
    assert len(saved) == 3
    for name, settings in saved.items():
        assert msdcore.policy_from_dict(settings) == examples.policies()[name]


@pytest.mark.parametrize(("name", "k"), [("nightly", 10), ("showcase", 12), ("whole_catalog", 20)])
def test_the_example_configs_open(name, k):
    assert load_config(STORED / "configs" / f"{name}.yaml", examples.STORED_NIGHT).policy.k == k

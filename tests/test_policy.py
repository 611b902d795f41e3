import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
import yaml

from msdcore import (
    Apart,
    Budget,
    Cap,
    Distance,
    Matroid,
    Pin,
    Policy,
    PolicyError,
    Quota,
    Slots,
    policy_from_dict,
    policy_to_dict,
)

EVERYTHING = Policy(
    k=None,
    diversity=0.7,
    distance=[Distance("cosine", transform="exp", param=7), Distance("jaccard", column="tags", weight=2), "euclidean"],
    rules=[
        Cap("brand", 2, soft=True),
        Cap("brand", 1, value="007"),
        Quota("new", True, 3),
        Budget("price", at_most=40, at_least=-1),
        Pin("promoted"),
        Apart(0.1),
        Slots("shelves"),
    ],
    score_scaling="none",
    shortlist=100,
    exact=True,
    max_nodes=5,
    seed=3,
    target_gap=0.001,
)


def test_defaults():
    policy = Policy(k=10)
    assert (policy.diversity, policy.distance, policy.rules, policy.score_scaling) == (0.3, "cosine", (), "minmax")
    assert (policy.shortlist, policy.exact, policy.seed, policy.target_gap) == (None, False, 0, None)


def test_a_policy_is_frozen_and_detached_from_the_callers_list():
    rules = [Cap("brand", 2)]
    policy = Policy(k=3, rules=rules)
    rules.clear()
    assert policy.rules == (Cap("brand", 2),)
    with pytest.raises(FrozenInstanceError):
        policy.k = 4


def test_numpy_numbers_make_the_same_policy():
    assert {Policy(k=np.int32(3), diversity=np.float32(0.5))} == {Policy(k=3, diversity=0.5)}


def test_a_policy_survives_yaml_pickle_and_its_own_repr():
    assert policy_from_dict(yaml.safe_load(yaml.safe_dump(policy_to_dict(EVERYTHING)))) == EVERYTHING
    assert pickle.loads(pickle.dumps(EVERYTHING)) == EVERYTHING
    assert eval(repr(EVERYTHING)) == EVERYTHING


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Policy(k=0), "k must be"),
        (lambda: Policy(k=2.5), "k must be"),
        (lambda: Policy(k=True), "k must be"),
        (lambda: Policy(k=100_001), "100,000"),
        (lambda: Policy(k=2, diversity=1.1), "diversity"),
        (lambda: Policy(k=2, diversity=float("nan")), "diversity"),
        (lambda: Policy(k=2, distance="cosin"), "'cosine'"),
        (lambda: Policy(k=2, distance="chebyshev"), "Unknown distance"),
        (lambda: Policy(k=2, distance=[]), "distance"),
        (lambda: Policy(k=2, distance=Distance(weight=0)), "weight"),
        (lambda: Policy(k=2, score_scaling="min-max"), "'minmax'"),
        (lambda: Policy(k=2, rules=["cap"]), "rules"),
        (lambda: Policy(k=2, rules=[Cap("brand", 1)] * 1001), "1,000"),
        (lambda: Policy(k=2, shortlist=0), "shortlist"),
        (lambda: Policy(k=2, exact="yes"), "exact"),
        (lambda: Policy(k=2, target_gap=1), "target_gap"),
        (lambda: Distance("minkowski", p=3), "negative type"),
        (lambda: Distance("cosine", p=2), "minkowski"),
        (lambda: Distance(transform="exp", param=0), "param"),
        (lambda: Distance(transform="power", param=2), "at most 1"),
        (lambda: Distance(transform="log", param=2), "left out"),
        (lambda: Distance(scale=0), "scale"),
        (lambda: Cap("brand", -1), "at_most"),
        (lambda: Quota("brand", None, 1), "null belongs to no value"),
        (lambda: Budget("price"), "at_most, at_least or both"),
        (lambda: Budget("price", at_most=1, at_least=2), "no more than"),
        (lambda: Apart(-1), "at_least"),
        (lambda: Matroid(3), "function"),
        (lambda: policy_to_dict(Policy(k=2, rules=[Matroid(len)])), "cannot be saved"),
    ],
)
def test_a_wrong_setting_is_named(make, message):
    with pytest.raises(PolicyError, match=message):
        make()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "policy.k is required"),
        ({"k": 2, "diversty": 0.3}, "'diversity'"),
        ({"k": 2, "rules": {"cap": {}}}, "must be a list"),
        ({"k": 2, "rules": [{"caps": {}}]}, "'cap'"),
        ({"k": 2, "rules": [{"cap": {"by": "brand"}}]}, r"policy.rules\[0\].cap.at_most is required"),
        ({"k": 2, "rules": [{"cap": {"by": "brand", "at_most": "two"}}]}, r"policy.rules\[0\].cap: at_most"),
        ({"k": 2, "rules": [{"matroid": {}}]}, "only be given from Python"),
        ({"k": 2, "distance": [{"nam": "cosine"}]}, r"policy.distance\[0\].*'name'"),
    ],
)
def test_a_wrong_key_is_named_with_its_path(settings, message):
    with pytest.raises(PolicyError, match=message):
        policy_from_dict(settings)


def test_importing_msdcore_imports_no_pyspark():
    subprocess.run([sys.executable, "-c", "import sys, msdcore; sys.exit('pyspark' in sys.modules)"], check=True)

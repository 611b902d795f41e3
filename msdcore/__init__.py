"""Relevant, varied, rule-abiding lists with a proven bound. Spark entry points are in `msdcore.spark`."""

from msdcore.distances import is_negative_type, metric_power, pairwise
from msdcore.errors import InputError, InputWarning, MsdError, OracleError, PolicyError
from msdcore.fields import PerGroup
from msdcore.policy import Apart, Budget, Cap, Distance, Matroid, Pin, Policy, Quota, Slots, Spacing
from msdcore.policy_dict import policy_from_dict, policy_to_dict
from msdcore.result import Result
from msdcore.rules import Exposure, Only, Repeats
from msdcore.solver.selection import select

__all__ = [
    "Apart",
    "Budget",
    "Cap",
    "Distance",
    "Exposure",
    "InputError",
    "InputWarning",
    "Matroid",
    "MsdError",
    "Only",
    "OracleError",
    "PerGroup",
    "Pin",
    "Policy",
    "PolicyError",
    "Quota",
    "Repeats",
    "Result",
    "Slots",
    "Spacing",
    "is_negative_type",
    "metric_power",
    "pairwise",
    "policy_from_dict",
    "policy_to_dict",
    "select",
]

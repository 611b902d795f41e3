"""Relevant, varied, rule-abiding lists with a proven bound. Spark entry points are in `msdcore.spark`."""

from msdcore.errors import InputError, MsdError, OracleError, PolicyError
from msdcore.policy import Apart, Budget, Cap, Distance, Matroid, Pin, Policy, Quota, Slots
from msdcore.policy_dict import policy_from_dict, policy_to_dict
from msdcore.result import Result

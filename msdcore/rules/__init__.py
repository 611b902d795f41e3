"""One file and one class a rule. `rule.py` says what each answers for, and `constraints.py` what it may add."""

from msdcore.rules.apart import Apart
from msdcore.rules.budget import Budget
from msdcore.rules.cap import Cap
from msdcore.rules.exposure import Exposure
from msdcore.rules.matroid import Matroid
from msdcore.rules.only import Only
from msdcore.rules.pin import Pin
from msdcore.rules.quota import Quota
from msdcore.rules.repeats import Repeats
from msdcore.rules.rule import Rule
from msdcore.rules.slots import Slots
from msdcore.rules.spacing import Spacing

__all__ = [
    "Apart",
    "Budget",
    "Cap",
    "Exposure",
    "Matroid",
    "Only",
    "Pin",
    "Quota",
    "Repeats",
    "Rule",
    "Slots",
    "Spacing",
]

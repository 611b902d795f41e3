"""What each setting buys, measured on a seeded sample of the user's own groups."""

from msdcore.tuning.search import sweep, tune
from msdcore.tuning.verdict import Tuning

__all__ = ["Tuning", "sweep", "tune"]

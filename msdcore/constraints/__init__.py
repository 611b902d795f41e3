"""Rules, turned into one matroid and some linear side rows."""

from msdcore.constraints.table import RuleTable, read_rules

__all__ = ["RuleTable", "read_rules"]

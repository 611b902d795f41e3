"""Rules, turned into one matroid and some linear side rows."""

from msdcore.rules.table import RuleTable, read_rules

__all__ = ["RuleTable", "read_rules"]

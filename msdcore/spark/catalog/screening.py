"""Conditions on a catalog's own columns as Spark expressions, so that ineligible items are not shuffled.

The batch code has the last word. An expression here only has to hold for every item that is eligible there.
"""

from functools import reduce
from operator import and_

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.layout import Attributes
from msdcore.columns.values import is_list_type, is_number, is_text
from msdcore.rules.rule import Rule
from msdcore.spark.frames import arrow_type

_FLOAT_ROUNDING = 1e-6  # a 32-bit float is read as the number that it prints as


def may_be_eligible(attributes: Attributes, items: DataFrame) -> Column | None:
    """None if no condition can be tested on these columns."""
    tests = [
        _test(rule, F.col(plain), items.schema[plain].dataType)
        for plain, name in attributes.rules.items()
        for rule in attributes.fixed_conditions
        if rule.column == name and plain in items.columns
    ]
    known = [test for test in tests if test is not None]
    return reduce(and_, known) if known else None


def _test(rule: Rule, column: Column, spark_type: T.DataType) -> Column | None:
    kind = arrow_type(spark_type)
    if is_list_type(kind):
        if not _is_testable(rule, kind.value_type):
            return None
        return F.exists(column, lambda element: _compared(rule, element, kind.value_type))
    if not _is_testable(rule, kind):
        return None
    may_be_list = column.rlike(r"[\[{(]") if is_text(kind) else F.lit(False)
    return _compared(rule, column, kind) | may_be_list


def _is_testable(rule: Rule, kind: pa.DataType) -> bool:
    if is_text(kind) or kind == pa.bool_():
        return rule.named_value is not None
    return is_number(kind) or pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is not None)


def _compared(rule: Rule, column: Column, kind: pa.DataType) -> Column:
    value, low, high = (None if end is None else rule.comparable(end, kind) for end in rule.condition or ())
    if value is not None and not is_number(kind):
        return column == F.lit(value)
    test = column.isNotNull()
    for end, sign in ((low if value is None else value, -1), (high if value is None else value, 1)):
        if end is not None:
            end = float(end) * (1 + sign * _FLOAT_ROUNDING * (1 if end > 0 else -1)) if is_number(kind) else end
            test &= column <= F.lit(end) if sign > 0 else column >= F.lit(end)
    return test

"""The values of a matrix's entries in a worked elimination: how to combine them, and whether one fits in a cell."""

from __future__ import annotations

from typing import TypeAlias

import sympy

from schurad.report.listing import length, number
from schurad.report.notation import Math
from schurad.system.stage import Entry

# A formula, or a number if a point is given. None is a value that is not worked out, such as a dense block.
EntryValue: TypeAlias = sympy.Expr | None
EntryValues: TypeAlias = dict[Entry, EntryValue]

# The weight of an edge on a branch that is not taken at the point. It prints as 0, but unlike 0 it also cancels a NaN.
MASKED_WEIGHT = sympy.Dummy("0")

_MOST_CELL_CHARACTERS = 22
_MOST_CELL_NODES = 12  # of a formula's expression tree; counting them is quicker than printing a long formula


def times(a: EntryValue, b: EntryValue) -> EntryValue:
    if a is None or b is None:
        return None
    return MASKED_WEIGHT if MASKED_WEIGHT in (a, b) else _readable(a * b)


def plus(a: EntryValue, b: EntryValue) -> EntryValue:
    if a is None or b is None:
        return None
    if a is MASKED_WEIGHT:
        return b
    return a if b is MASKED_WEIGHT else _readable(a + b)


def _readable(value: sympy.Expr) -> sympy.Expr:
    """Turn a fraction that has grown too long into a float, and an infinity into NaN. A formula stays as it is."""
    return number(value) if value.is_Number else value


def fits_in_cell(value: EntryValue) -> bool:
    if value is None or (not value.is_Number and length(value) > _MOST_CELL_NODES):
        return False
    return len(Math(value).text()) <= _MOST_CELL_CHARACTERS

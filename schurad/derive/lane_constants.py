"""Sorting the elements of one shape by the constants that the stable rewrites depend on.

Whether k + eᵘ is a logistic function depends on the sign of k, and whether a + b erf u is an erfc depends on a and b.
Such constants are sensitive: they lie, with an exponential, an error function or a square, in the arithmetic under a
logarithm, a root or a fraction bar. Elements stay in one group only if their sensitive constants are of the same class,
so that each is rewritten as it would be if it stood alone.
"""

from __future__ import annotations

import numpy as np

from schurad.tape import operations as ops
from schurad.tape.tape import arity

_ARITHMETIC = {ops.ADD, ops.SUB, ops.MUL, ops.DIV, ops.NEG}
_LOGISTIC_PARTS = {ops.BY_NAME[name].code for name in ("exp", "sigmoid", "erf", "erfc")}
_SPECIAL_VALUES = np.array([0.5, 1.0, 2.0])  # with either sign, each of these is a class of its own
_MOST_CLASSIFIED = 4  # if more constants than this vary, they are sorted by sign alone


def sensitive_members(members: list[list[int]]) -> set[int]:
    """Return the members of a shape (see `terms.py`) that are sensitive if they are constants."""
    sensitive = set()
    for op, a, b, *_ in members:
        if op in (ops.LOG, ops.LOG1P, ops.DIV, ops.POWI):
            reached, parts = _arithmetic_below(members, b if op == ops.DIV else a), _LOGISTIC_PARTS
        elif op in (ops.SQRT, ops.POW):
            reached, parts = _arithmetic_below(members, a), {ops.SQUARE}
        else:
            continue
        if any(members[k][0] in parts for k in reached):
            sensitive |= reached
    return sensitive


def _arithmetic_below(members: list[list[int]], start: int) -> set[int]:
    reached, waiting = {start}, [start]
    while waiting:
        op, a, b, *_ = members[waiting.pop()]
        if op in _ARITHMETIC or (op == ops.SQUARE and members[a][0] == ops.ADD):
            waiting += {*(a, b)[: arity(op)]} - reached
            reached.update(waiting)
    return reached


def lanes_by_class(lanes: np.ndarray, constants: list[np.ndarray]) -> list[np.ndarray]:
    """Divide the lanes into groups. `constants` has the lanes' values of each sensitive constant that varies."""
    if not constants:
        return [lanes]
    values = np.stack(constants, axis=1)
    classes = np.sign(np.nan_to_num(values)) * 4
    if len(constants) <= _MOST_CLASSIFIED:
        classes = np.where(np.isin(np.abs(values), _SPECIAL_VALUES), values, classes)
    if (classes == classes[0]).all():
        return [lanes]
    order = np.lexsort(classes.T)
    return np.split(lanes[order], np.flatnonzero((np.diff(classes[order], axis=0) != 0).any(axis=1)) + 1)

"""Narrow paths, which hold only at or very near a point.

`if w != 0: total += w * g` skips a term whose value is 0, but whose slope is not. A cache that compares x with the last
point returns a constant, and so does an iteration that starts at its answer. The function's derivative there is that of
the path around the point, if that path goes on through it. It does not if the branch guards against a division by 0.

Bisection has a narrow path at every point, on which its result is a constant. Nothing can be done but to refuse it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from schurad.native.kernels import view
from schurad.readers.tracing.guard import CheckableTrace, TapeTrace
from schurad.tape import operations as ops
from schurad.tape.program import Program
from schurad.tape.signature import Buffers
from schurad.tape.tape import VARIABLES

_SAME_VALUE = 1e-10  # relative to the largest of the function's values
_NEAR_POLE = 1e-2  # an operand is nearly 0 if it is at most this share of what it is on both sides


def _codes(names: str) -> list[int]:
    return [ops.BY_NAME[name].code for name in names.split()]


def misses_slope(trace: CheckableTrace, plain_values: Callable[[Buffers], np.ndarray | None]) -> bool:
    """Say whether the function is smooth between the two points close by, and has another slope than the trace."""
    point = trace.course.point
    sides = [{**point, VARIABLES: x} for x in trace.course.points_nearby()]
    here, (above, below) = trace.values(point), map(plain_values, sides)
    if above is None or below is None or not above.shape == below.shape == here.shape:
        return False
    with np.errstate(all="ignore"):
        missed = abs(above - below - (trace.values(sides[0]) - trace.values(sides[1])))
        is_smooth = abs(above - 2 * here + below) <= 0.1 * missed
        return bool((is_smooth & (missed > 0.01 * abs(above - below) + _SAME_VALUE * abs(here).max(initial=0))).any())


def is_continuation(around: TapeTrace, narrow: TapeTrace) -> bool:
    """Say whether the path around the point has the narrow path's value there, and is smooth."""
    course, tape = around.course, around.recorder.tape
    value, wanted = course.here.of(around.outputs), narrow.course.here.of(narrow.outputs)
    if value.shape != wanted.shape or not np.isfinite(wanted).all():
        return False
    if not (abs(value - wanted) <= _SAME_VALUE * abs(wanted).max(initial=0) + 1e-14).all():
        return False
    used = np.flatnonzero(Program(tape, around.outputs.ravel()).uses())
    op, a, b = (view(field)[used] for field in (tape.op, tape.a, tape.b))
    powers = np.flatnonzero(op == ops.POWI)
    singular_at_zero = np.concatenate(
        [
            a[np.isin(op, _codes("sqrt cbrt log pow abs"))],
            a[powers[course.here.of(b[powers]) < 0]],
            b[np.isin(op, _codes("div xlogy"))],
            used[op == ops.BY_NAME["hypot"].code],
        ]
    )
    beside = np.fmin(*(abs(values.of(singular_at_zero)) for values in course.nearby))
    return not (abs(course.here.of(singular_at_zero)) <= _NEAR_POLE * beside).any()

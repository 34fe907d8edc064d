"""np.piecewise, which hands each of its functions only the items that the function's condition selects.

If a condition depends on x, selecting them is a branch. That is avoided if the function works item by item, by applying
it to all the items.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from schurad.readers.tracing.following import followed
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import ArrayValue, implements
from schurad.readers.tracing.values import plain
from schurad.tape.operations import INPUT, UNARY
from schurad.tape.tape import Tape


def _is_same_formula(tape: Tape, first: int, second: int) -> bool:
    """Say whether two nodes are the same operations on the same inputs and numbers."""
    waiting, done = [(first, second)], set()
    while waiting:
        u, v = pair = waiting.pop()
        if u == v or pair in done:
            continue
        done.add(pair)
        if tape.op[u] < INPUT and tape.op[v] < INPUT:
            if not np.array_equal(tape.value(u), tape.value(v), equal_nan=True):
                return False
        elif tape.op[u] != tape.op[v] or tape.op[u] < UNARY:
            return False
        waiting += zip(tape.operands(u), tape.operands(v), strict=True)
    return True


def _item_by_item(recorder: Recorder, piece: Callable[[ArrayValue], ArrayValue], items: ArrayValue) -> ArrayValue:
    """Apply a function to all the items. Return None unless the first and the last get what they would get alone."""
    try:
        results = np.broadcast_to(recorder.array(piece(items.copy())), items.shape)
        for k in (0, len(items) - 1) if len(items) > 1 else ():
            alone = recorder.array(piece(items[[k]]))
            if alone.size != 1 or not _is_same_formula(recorder.tape, alone.item(), results.item(k)):
                return None
    except (IndexError, ValueError):  # a refusal is raised again at the end of the trace
        return None
    return recorder.wrap(results)


def _with_arguments(piece: Callable[..., ArrayValue], args: Any, kw: Any) -> Callable[[ArrayValue], ArrayValue]:
    return lambda items: piece(items, *args, **kw)


@implements("piecewise")
def _piecewise(
    recorder: Recorder, x: ArrayValue, condlist: ArrayValue, funclist: Sequence[ArrayValue], *args: Any, **kw: Any
) -> ArrayValue:
    x, conditions = recorder.lift(x), recorder.truth(condlist)
    conditions = list(conditions[None] if conditions.ndim == x.ndim else conditions)
    if len(funclist) == len(conditions) + 1:  # the last function is for the items that no condition selects
        otherwise = np.ones(x.shape, bool)
        for condition in conditions:
            otherwise = ~condition & otherwise
        conditions.append(otherwise)
    pieces = [_with_arguments(followed(piece), args, kw) if callable(piece) else piece for piece in funclist]
    result = np.zeros_like(x if x.ndim else x[...], bool if x.boolean else float)
    for condition, piece in zip(conditions, pieces, strict=True):  # later conditions win
        is_known = condition.known() is not None
        if callable(piece) and not is_known and (items := _item_by_item(recorder, piece, x.ravel())) is not None:
            piece = items.reshape(x.shape)
        elif callable(piece) or (is_known and np.shape(piece) != x.shape):
            if (mask := plain(condition)).any():
                result[mask] = piece(x[mask]) if callable(piece) else piece
            continue
        result[...] = recorder.where(condition[(..., *[None] * (x.ndim - condition.ndim))], piece, result)
    return result

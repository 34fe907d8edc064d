"""Errors that the user's code catches, such as that of math.log(−1). To raise one is a branch.

Where nothing catches the error no branch is made, and the result is NaN.
"""

from __future__ import annotations

import dis
import functools
import inspect
import itertools
from collections.abc import Callable
from types import CodeType
from typing import Any

import numpy as np

from schurad.readers.tracing.registry import ArrayValue
from schurad.readers.tracing.rewriting import is_rewritten


@functools.lru_cache(maxsize=1024)
def _guarded_offsets(code: CodeType, error_names: tuple[str, ...]) -> range:
    """Return a range that covers each try block whose handler may catch an error of these classes."""
    listing: Any = dis.Bytecode(code)
    is_named = any(type(name) is str and name in error_names for name in (*code.co_names, *code.co_consts))
    handlers = {
        step.offset
        for step, after in itertools.pairwise(listing)
        if step.opname == "PUSH_EXC_INFO" and (is_named or after.opname == "POP_TOP")  # which begins a bare except
    }
    entries = [entry for entry in listing.exception_entries if entry.target in handlers]
    return range(min(entry.start for entry in entries), max(entry.target for entry in entries)) if entries else range(0)


def raise_if_caught(is_outside_domain: Callable[[], ArrayValue], error: Exception) -> None:
    frame, names = inspect.currentframe(), tuple(kind.__name__ for kind in type(error).__mro__[:-1])
    while frame := frame and frame.f_back:
        if is_rewritten(frame.f_code) and frame.f_lasti in _guarded_offsets(frame.f_code, names):
            if is_outside_domain():
                raise error
            return


def checked_ufunc(result: ArrayValue) -> ArrayValue:
    """Under np.errstate, NumPy raises an error in the place of NaN or ∞."""
    modes = np.geterr()
    if modes["invalid"] == "raise":
        raise_if_caught(lambda: np.any(np.isnan(result)), FloatingPointError("invalid value encountered"))
    if "raise" in (modes["over"], modes["divide"]):
        raise_if_caught(lambda: np.any(np.isinf(result)), FloatingPointError("overflow or division by zero"))
    return result


def checked_cholesky(factor: ArrayValue) -> ArrayValue:
    error = np.linalg.LinAlgError("Matrix is not positive definite")
    raise_if_caught(lambda: ~np.all(np.diagonal(factor, 0, -2, -1) > 0), error)
    return factor

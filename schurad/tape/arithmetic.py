"""The arithmetic `m` of the table of operations, on Python's numbers.

Entries of C and W can leave the range of a double although the derivative does not: at u = 1e-200 the curvature of
log u is −1e400, to be multiplied by slopes of u near 1e-200. Such entries arise from division. So evaluation watches
every divisor, and if one is extreme, it is done again with a wider range of exponents.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

HUGE, TINY = 1e100, 1e-100  # the cube of a number between these is in range


class Floats:
    def __init__(self) -> None:
        self.extreme = False

    def watched(self, x: Any) -> Any:
        if not TINY <= abs(x) <= HUGE and 0.0 < abs(x) < math.inf:
            self.extreme = True
        return x

    def call(self, name: str, *operands: Any) -> Any:
        try:
            return float(getattr(math, "gamma" if name == "tgamma" else name)(*operands))
        except (ValueError, OverflowError):  # Python raises where C gives NaN or an infinity
            if name == "lgamma":
                return math.inf
            if name == "tgamma":
                return math.nan if operands[0] <= -1 else math.copysign(math.inf, operands[0])
            with np.errstate(all="ignore"):
                return float(getattr(np, name)(*operands))

    def divide(self, a: Any, b: Any) -> Any:
        return a / b if b else a * math.copysign(math.inf, b)

    def where(self, condition: Any, a: Any, b: Any) -> Any:
        return a if condition else b

    def rarely(self, condition: Any, rare: Callable[[], Any], usual: Any) -> Any:
        return rare() if condition else usual

    def routine(self, function: Callable[..., Any], *operands: Any) -> Any:
        return function(self, *operands)

    def truth(self, x: Any) -> Any:
        return x != 0.0

    def number(self, condition: Any) -> Any:
        return float(condition)


class WideFloats(Floats):
    """The precision of a double with no limit on the exponent, for + − × ÷ and powers."""

    def __init__(self) -> None:
        super().__init__()
        self.widen = _context().mpf

    def call(self, name: str, *operands: Any) -> Any:
        result = super().call(name, *map(float, operands))
        if name == "pow" and 0 < abs(operands[0]) < math.inf and abs(operands[1]) < 1e9 and not math.isnan(result):
            return self.widen(operands[0]) ** operands[1]
        return self.widen(result)


@functools.cache
def _context() -> Any:
    import mpmath

    return mpmath.MPContext()

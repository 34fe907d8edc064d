"""The interface on which every operation is evaluated, and its implementation on Python's floats.

Each row of the table of operations is written once, against an `Arithmetic`. Python's floats, LLVM's vectors and
source code each implement that interface, so a new row works in all of them.

Entries of C and W can leave the range of a double although the derivative does not: at u = 1e-200 the second
derivative of log u is −1e400, and is then multiplied by slopes of u near 1e-200. Such entries arise from division. So
an arithmetic watches every divisor, and if one is extreme, the evaluation is repeated with a wider range of exponents.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

if TYPE_CHECKING:
    import mpmath

HUGE, TINY = 1e60, 1e-60  # a divisor outside these is extreme; the fifth power of one between them is still a double
WIDE_CALLS = ("pow", "sqrt", "exp", "log", "erfc")  # these have the wider range too; other functions get doubles
_IN_SCIPY = {"erf": "erf", "erfc": "erfc", "lgamma": "gammaln", "tgamma": "gamma"}


class Truth(Protocol):
    """The result of a comparison: a `bool`, or a stand-in for one that is not known until generated code runs."""

    def __and__(self, other: Any, /) -> Truth: ...
    def __rand__(self, other: Any, /) -> Truth: ...
    def __or__(self, other: Any, /) -> Truth: ...
    def __ror__(self, other: Any, /) -> Truth: ...


class Number(Protocol):
    """A `float`, or a stand-in with the same operators. The other operand is a float or a stand-in of the same kind."""

    def __add__(self, other: Any, /) -> Number: ...
    def __radd__(self, other: Any, /) -> Number: ...
    def __sub__(self, other: Any, /) -> Number: ...
    def __rsub__(self, other: Any, /) -> Number: ...
    def __mul__(self, other: Any, /) -> Number: ...
    def __rmul__(self, other: Any, /) -> Number: ...
    def __truediv__(self, other: Any, /) -> Number: ...
    def __neg__(self) -> Number: ...
    def __abs__(self) -> Number: ...
    def __lt__(self, other: Any, /) -> Truth: ...
    def __le__(self, other: Any, /) -> Truth: ...
    def __gt__(self, other: Any, /) -> Truth: ...
    def __ge__(self, other: Any, /) -> Truth: ...


class Arithmetic(Protocol):
    """What a rule of the table may use besides the operators of `Number`. A rule never branches with Python's `if`."""

    def from_float(self, x: float) -> Number:
        """Convert a literal or an input."""

    def call(self, name: str, *operands: Number) -> Number:
        """Call the function of C's library with this name."""

    def divide(self, a: Number, b: Number) -> Number:
        """Divide as C does: a divisor of 0 gives an infinity or NaN, and no exception."""

    def watched(self, x: Number) -> Number:
        """Return the divisor `x`, and take note if it is extreme."""

    def where(self, condition: Truth, a: Number, b: Number) -> Number:
        """Return `a` where the condition holds, and `b` elsewhere."""

    def rarely(self, condition: Truth, rare: Callable[[], Number], usual: Number) -> Number:
        """Do the same as `where`, but compute the first branch only when it is needed."""

    def routine(self, function: Callable[..., Number], *operands: Number) -> Number:
        """Return `function(self, *operands)`. Generated source keeps it as a function of its own."""

    def iterate(self, step: Callable[..., Sequence[Number]], count: int, *operands: Number) -> Sequence[Number]:
        """Call `step(self, k, *operands)` for k from 1 to `count`, and return the last results.

        Each time, the results take the places of the last operands. Generated code keeps this as a loop.
        """

    def truth(self, x: Number) -> Truth:
        """Return whether `x` differs from 0."""

    def number(self, condition: Truth) -> Number:
        """Return 1 where the condition holds, and 0 elsewhere."""


class Floats:
    """The `Arithmetic` of Python's floats. `extreme` says whether it has seen an extreme divisor."""

    def __init__(self) -> None:
        self.extreme: Truth = False

    def from_float(self, x: float) -> Number:
        return x

    def call(self, name: str, *operands: Number) -> Number:
        try:
            return float(getattr(math, "gamma" if name == "tgamma" else name)(*operands))
        except (ValueError, OverflowError):  # Python raises where C gives NaN or an infinity
            if name == "lgamma":
                return math.inf
            if name == "tgamma":
                return math.nan if operands[0] <= -1 else _infinity_like(operands[0])
            with np.errstate(all="ignore"):
                return float(getattr(np, name)(*operands))

    def divide(self, a: Number, b: Number) -> Number:
        return a / b if b else a * _infinity_like(b)

    def watched(self, x: Number) -> Number:
        if not TINY <= abs(x) <= HUGE and 0.0 < abs(x) < math.inf:
            self.extreme = True
        return x

    def where(self, condition: Truth, a: Number, b: Number) -> Number:
        return a if condition else b

    def rarely(self, condition: Truth, rare: Callable[[], Number], usual: Number) -> Number:
        return rare() if condition else usual

    def routine(self, function: Callable[..., Number], *operands: Number) -> Number:
        return function(self, *operands)

    def iterate(self, step: Callable[..., Sequence[Number]], count: int, *operands: Number) -> Sequence[Number]:
        for k in range(1, count + 1):
            results = step(self, float(k), *operands)
            operands = (*operands[: -len(results)], *results)
        return results

    def truth(self, x: Number) -> Truth:
        return x != 0.0

    def number(self, condition: Truth) -> Number:
        return 1.0 if condition else 0.0


class NumPyArrays(Floats):
    """The `Arithmetic` of NumPy's arrays."""

    def call(self, name: str, *operands: Any) -> Any:
        if name not in _IN_SCIPY:
            return getattr(np, name)(*operands)
        import scipy.special

        return getattr(scipy.special, _IN_SCIPY[name])(*(np.asarray(x, float) for x in operands))

    def divide(self, a: Any, b: Any) -> Any:
        return np.divide(a, b)

    def watched(self, x: Any) -> Any:
        return x

    def where(self, condition: Any, a: Any, b: Any) -> Any:
        if not np.ndim(condition):
            return a if condition else b
        return np.where(condition, a, b)

    def rarely(self, condition: Any, rare: Callable[[], Any], usual: Any) -> Any:
        return np.where(condition, rare(), usual) if np.any(condition) else usual

    def number(self, condition: Any) -> Any:
        return np.asarray(condition, float)


class WideFloats(Floats):
    """Numbers with the precision of a double and no limit on the exponent, for + − × ÷ and WIDE_CALLS."""

    def from_float(self, x: float) -> Number:
        return _mpmath_context().mpf(x)

    def call(self, name: str, *operands: Number) -> Number:
        result = as_float(super().call(name, *map(as_float, operands)))
        if name == "pow" and 0 < abs(operands[0]) < math.inf and abs(operands[1]) < 1e9 and not math.isnan(result):
            return _mpmath_context().mpf(operands[0]) ** operands[1]
        if name in WIDE_CALLS and name != "pow" and _is_in_wide_domain(name, operands[0]):
            return getattr(_mpmath_context(), name)(operands[0])
        return self.from_float(result)


def _is_in_wide_domain(name: str, x: Number) -> bool:
    return bool((x > 0) & (x < math.inf)) if name in ("log", "sqrt") else bool(abs(x) < 1e4)


def as_float(x: Number) -> float:
    """Convert a number whose value is known now, which a stand-in for generated code is not."""
    return float(x)  # type: ignore[arg-type]


def _infinity_like(x: Number) -> float:
    """Return the infinity that has the sign of `x`, which may be −0."""
    return math.copysign(math.inf, as_float(x))


@functools.cache
def _mpmath_context() -> mpmath.MPContext:
    import mpmath

    return mpmath.MPContext()

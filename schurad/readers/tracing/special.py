"""The ufuncs of scipy.special that statistics uses, written as formulas. Others are in the table of operations."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from schurad.readers.spellings import OF_ONE_ORDER, ORDERS
from schurad.readers.tracing.elementwise import horner, of_reals, table_operation
from schurad.readers.tracing.registry import FUNCTIONS, UFUNCS, ArrayValue, unsupported
from schurad.readers.tracing.values import Traced


def _exprel(x: ArrayValue) -> ArrayValue:
    """Compute (eˣ − 1)/x. Near 0 its series is used, because the quotient's derivatives would lose their digits."""
    return np.where(abs(x) < 0.5, horner([1 / math.factorial(k) for k in range(18, 0, -1)], x), np.expm1(x) / x)


def _box_cox(x: ArrayValue, logarithm: ArrayValue, power: ArrayValue) -> ArrayValue:
    """Compute (x^power − 1)/power, given the logarithm of x. It tends to that logarithm as the power tends to 0."""
    is_near_zero = abs(power * logarithm) < 0.5
    near_zero = logarithm * _exprel(power * logarithm)
    # Only the power has derivatives at x = 0, and only the logarithm is accurate if x is a rounded 1 + δ.
    elsewhere = np.where((logarithm < -1) & (power > 0), x**power - 1, np.expm1(power * logarithm)) / power
    return np.where(is_near_zero, near_zero, np.where(power == 0, logarithm, elsewhere))


def _relative_entropy(x: ArrayValue, y: ArrayValue) -> ArrayValue:
    is_outside = ((x < 0) | (y <= 0)) & (x == x) & (y == y)  # x == x is false for NaN
    return np.where(is_outside, np.where((x == 0) & (y == 0), 0.0, math.inf), table_operation("xlogy", x, x / y))


def of_order(name: str, order: ArrayValue, x: ArrayValue) -> ArrayValue:
    """Apply a function such as polygamma or besselj. Its order must be a constant."""
    if isinstance(order, Traced) or np.ndim(order) or order not in ORDERS[name]:
        raise unsupported(
            "A special function of this order", f"The order must be one whole number from 0 to {ORDERS[name][-1]}."
        )
    return table_operation(name, int(order), x)


def _pseudo_huber(delta: ArrayValue, r: ArrayValue) -> ArrayValue:
    """Compute δ²(√(1 + (r/δ)²) − 1). That cancels for a small r, and the quotient's curvature for a large one."""
    root = np.hypot(1, r / delta)
    value = np.where(abs(r) > delta, delta**2 * (root - 1), r**2 / (1 + root))
    return np.where(delta <= 0, np.where(delta < 0, math.inf, 0.0), value)


_FORMULAS: dict[str, Callable[..., ArrayValue]] = {
    "loggamma": lambda x: np.where(x < 0, math.nan, table_operation("lgamma", x)),
    "ndtr": lambda x: 0.5 * table_operation("erfc", -x / math.sqrt(2)),
    "logit": lambda p: np.where(abs(p - 0.5) < 0.25, 2 * np.arctanh(2 * p - 1), np.log(p) - np.log1p(-p)),
    "log_expit": lambda x: -np.logaddexp(0, -x),
    "entr": lambda x: np.where(x < 0, -math.inf, -table_operation("xlogy", x, x)),
    "rel_entr": _relative_entropy,
    "kl_div": lambda x, y: _relative_entropy(x, y) - x + y,
    "huber": lambda d, r: np.where(d < 0, math.inf, np.where(abs(r) <= d, 0.5 * r**2, d * (abs(r) - 0.5 * d))),
    "pseudo_huber": _pseudo_huber,
    "boxcox": lambda x, power: _box_cox(x, np.log(x), power),
    "boxcox1p": lambda x, power: _box_cox(1 + x, np.log1p(x), power),
    "exprel": _exprel,
    "exp10": lambda x: 10.0**x,
    "cosm1": lambda x: -2 * np.sin(x / 2) ** 2,
}
_FORMULAS |= {name: functools.partial(of_order, *meaning) for name, meaning in OF_ONE_ORDER.items()}
_FORMULAS["psi"] = _FORMULAS.pop("digamma")  # the name of SciPy's ufunc
del _FORMULAS["trigamma"]
_BESSEL = {"jv": "besselj", "yv": "bessely", "yn": "bessely", "iv": "besseli", "kv": "besselk", "kn": "besselk"}
for _ufunc, _name in (_BESSEL | {"ive": "ive", "kve": "kve"}).items():
    UFUNCS[_ufunc] = lambda recorder, order, x, name=_name: of_order(name, order, recorder.real(x))
FUNCTIONS["i0"] = lambda recorder, x: of_order("besseli", 0, recorder.real(x))
UFUNCS.update({name: of_reals(formula) for name, formula in _FORMULAS.items()})

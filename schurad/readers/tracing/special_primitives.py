"""The ufuncs of scipy.special that have no formula here. SciPy computes them at each point: see `primitives.py`."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from schurad.readers.tracing.primitives import Partial, apply_primitive
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import UFUNCS, ArrayValue

_TWO_OVER_ROOT_PI = 2 / math.sqrt(math.pi)


def special(name: str) -> Any:
    """Return a function of scipy.special, which is slow to import."""
    import scipy.special

    return getattr(scipy.special, name)


def _owens_t_in_h(h: ArrayValue, a: ArrayValue) -> ArrayValue:
    return -np.exp(-(h**2) / 2) * special("erf")(a * h / math.sqrt(2)) / math.sqrt(8 * math.pi)


# The partial derivatives of each function. One that is None is refused.
_PARTIALS: dict[str, list[Partial]] = {
    "dawsn": [lambda x: 1 - 2 * x * special("dawsn")(x)],
    "erfi": [lambda x: _TWO_OVER_ROOT_PI * np.exp(x**2)],
    "exp1": [lambda x: -np.exp(-x) / x],
    "expi": [lambda x: np.exp(x) / x],
    "spence": [lambda x: -1 / special("exprel")(np.log(x))],
    "wrightomega": [lambda x: 1 / (1 + 1 / special("wrightomega")(x))],
    # In these forms the complete elliptic integrals have derivatives at m = 0 too.
    "ellipk": [lambda m: math.pi / 8 * special("hyp2f1")(1.5, 1.5, 2, m)],
    "ellipe": [lambda m: -math.pi / 8 * special("hyp2f1")(0.5, 1.5, 2, m)],
    "hyp0f1": [None, lambda b, x: special("hyp0f1")(b + 1, x) / b],
    "hyp1f1": [None, None, lambda a, b, x: a / b * special("hyp1f1")(a + 1, b + 1, x)],
    "hyp2f1": [None, None, None, lambda a, b, c, x: a * b / c * special("hyp2f1")(a + 1, b + 1, c + 1, x)],
    "owens_t": [_owens_t_in_h, lambda h, a: np.exp(-(h**2) * (1 + a**2) / 2) / (2 * math.pi * (1 + a**2))],
}
# For a Bessel function F of any order n, F′ = (a F(n − 1) + b F(n + 1)) / 2 + c F.
_BESSEL = {"jv": (1, -1, 0), "yv": (1, -1, 0), "iv": (1, 1, 0), "kv": (-1, -1, 0)}
_BESSEL |= {"ive": (1, 1, -1), "kve": (-1, -1, 1)}


def _of_scipy(name: str, recorder: Recorder, *operands: ArrayValue) -> ArrayValue:
    return apply_primitive(f"scipy.special.{name}", special(name), _PARTIALS[name], *operands)


def bessel_of_any_order(name: str, order: ArrayValue, x: ArrayValue) -> ArrayValue:
    function, (a, b, c) = special(name), _BESSEL[name]

    def slope(n: ArrayValue, x: ArrayValue) -> ArrayValue:
        total = (a * function(n - 1, x) + b * function(n + 1, x)) / 2
        return total + c * np.sign(x) * function(n, x) if c else total

    return apply_primitive(f"scipy.special.{name}", function, [None, slope], order, x)


UFUNCS["nextafter"] = lambda recorder, *operands: apply_primitive(
    "numpy.nextafter", np.nextafter, [lambda x, towards: 1.0, lambda x, towards: 0.0], *operands
)
UFUNCS.update({name: functools.partial(_of_scipy, name) for name in _PARTIALS})

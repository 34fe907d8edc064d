"""Formulas for the distributions of scipy.stats whose own would give a wrong derivative, or cannot be traced.

SciPy has a special case where a shape is 0, which gives the right value and no slope in that shape.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from schurad.readers.tracing.registry import ArrayValue
from schurad.readers.tracing.special import inverse_box_cox
from schurad.readers.tracing.special_primitives import special

Formula = Callable[..., ArrayValue]  # of the standardised x and the shapes, inside the support

# These have no formula here. Where a shape that varies is this close to 0, the result is NaN.
SPECIAL_NEAR_ZERO = {"kappa4_gen": 0.0, "pearson3_gen": 1.6e-5}


def _normal_logpdf(x: ArrayValue) -> ArrayValue:
    return -(x**2) / 2 - math.log(2 * math.pi) / 2


def _log_normal_mass(a: ArrayValue, b: ArrayValue) -> ArrayValue:
    """Compute log(Φ(b) − Φ(a)), in the left tail. An infinite limit has no slope."""
    low, high = np.where(a > 0, -b, a), np.where(a > 0, -a, b)
    upper = np.where(high == math.inf, 0.0, special("log_ndtr")(high))
    return upper + np.where(low == -math.inf, 0.0, np.log(-np.expm1(special("log_ndtr")(low) - upper)))


def _with_complement(name: str, logarithm: Formula) -> dict[str, Formula]:
    """Return cdf, sf and their logarithms, given the logarithm of the one with this name."""
    other = "sf" if name == "cdf" else "cdf"
    return {
        f"log{name}": logarithm,
        name: lambda *arguments: np.exp(logarithm(*arguments)),
        other: lambda *arguments: -np.expm1(logarithm(*arguments)),
        f"log{other}": lambda *arguments: np.log(-np.expm1(logarithm(*arguments))),
    }


def _density(logpdf: Formula) -> dict[str, Formula]:
    return {"logpdf": logpdf, "pdf": lambda *arguments: np.exp(logpdf(*arguments))}


def _extreme_value_logpdf(x: ArrayValue, c: ArrayValue) -> ArrayValue:
    gumbel = inverse_box_cox(x, -c)
    return -np.exp(-gumbel) - gumbel - np.log1p(-c * x)


FORMULAS: dict[str, dict[str, Formula]] = {  # by the name of the class, and of the method
    "genextreme_gen": {
        **_density(_extreme_value_logpdf),
        **_with_complement("cdf", lambda x, c: -np.exp(-inverse_box_cox(x, -c))),
        "ppf": lambda p, c: -special("boxcox")(-np.log(p), c),
        "isf": lambda p, c: -special("boxcox")(-np.log1p(-p), c),
    },
    "genpareto_gen": {
        **_density(lambda x, c: -inverse_box_cox(x, c) - np.log1p(c * x)),
        **_with_complement("sf", lambda x, c: -inverse_box_cox(x, c)),
    },
    "skewnorm_gen": _density(lambda x, a: math.log(2) + _normal_logpdf(x) + special("log_ndtr")(a * x)),
    "truncnorm_gen": {
        **_density(lambda x, a, b: _normal_logpdf(x) - _log_normal_mass(a, b)),
        "logcdf": lambda x, a, b: _log_normal_mass(a, x) - _log_normal_mass(a, b),
        "logsf": lambda x, a, b: _log_normal_mass(x, b) - _log_normal_mass(a, b),
        "cdf": lambda x, a, b: np.exp(_log_normal_mass(a, x) - _log_normal_mass(a, b)),
        "sf": lambda x, a, b: np.exp(_log_normal_mass(x, b) - _log_normal_mass(a, b)),
    },
}

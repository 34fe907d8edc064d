"""The ufuncs of scipy.special that statistics uses, written as formulas. Others are in the table of operations."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from schurad.readers.spellings import OF_ONE_ORDER, ORDERS
from schurad.readers.tracing.elementwise import horner, of_reals, table_operation
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import FUNCTIONS, UFUNCS, ArrayValue, unsupported
from schurad.readers.tracing.special_primitives import bessel_of_any_order, special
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


def inverse_box_cox(y: ArrayValue, power: ArrayValue) -> ArrayValue:
    """Compute the logarithm log(1 + power·y)/power, which tends to y as the power tends to 0."""
    series = horner([(-1) ** k / (k + 1) for k in reversed(range(20))], power * y)
    return np.where(abs(power * y) < 0.1, y * series, np.log1p(power * y) / power)


def _inverse_erf(y: ArrayValue) -> ArrayValue:
    """Near 0, the rounding of 1 − y is mended by a step of Newton's method."""
    x = np.where(y < 0, table_operation("ndtri", (1 + y) / 2), -table_operation("ndtri", (1 - y) / 2)) / math.sqrt(2)
    return np.where(abs(y) < 0.1, x - (table_operation("erf", x) - y) * np.exp(x**2) * math.sqrt(math.pi) / 2, x)


def _reciprocal_gamma(x: ArrayValue) -> ArrayValue:
    reflected = np.sin(math.pi * x) * table_operation("gamma", 1 - x) / math.pi  # which is smooth at the poles
    return np.where(x < 0.5, reflected, np.exp(-table_operation("lgamma", x)))


def _rising_factorial(x: ArrayValue, m: ArrayValue) -> ArrayValue:
    """Compute Γ(x + m)/Γ(x). The beta function gives that for a large x, where the logarithms would cancel."""
    by_beta = np.exp(table_operation("lgamma", m + 1) - table_operation("betaln", x, m + 1)) / (x + m)
    return np.where((x > 0) & (m > -0.5) & (x + m > 0), by_beta, table_operation("gamma", x + m) * _reciprocal_gamma(x))


def _beta_kernel(x: ArrayValue, a: ArrayValue, b: ArrayValue, log_divisor: ArrayValue) -> ArrayValue:
    return np.exp(table_operation("xlogy", a, x) + table_operation("xlog1py", b, -x) - log_divisor)


def _skew_normal(x: ArrayValue, a: ArrayValue) -> ArrayValue:
    return special("ndtr")(x) - 2 * special("owens_t")(x, a)


def _orthogonal(series: str, recorder: Recorder, degree: ArrayValue, x: ArrayValue) -> ArrayValue:
    """NumPy evaluates its series of these polynomials by plain arithmetic."""
    if isinstance(degree, Traced) or np.ndim(degree) or degree < 0 or degree % 1:
        raise unsupported("An orthogonal polynomial of this degree", "The degree must be one whole number.")
    return getattr(np.polynomial, series).basis(int(degree))(recorder.real(x))


def _bessel(ufunc: str, name: str, recorder: Recorder, order: ArrayValue, x: ArrayValue) -> ArrayValue:
    if isinstance(order, Traced) or np.ndim(order) or order not in ORDERS[name]:
        return bessel_of_any_order(ufunc.replace("n", "v"), order, x)
    return of_order(name, order, recorder.real(x))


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
    "inv_boxcox": lambda y, power: np.exp(inverse_box_cox(y, power)),
    "inv_boxcox1p": lambda y, power: np.expm1(inverse_box_cox(y, power)),
    "powm1": lambda x, y: np.where(x > 0, np.expm1(y * np.log(x)), x**y - 1),
    "erfinv": _inverse_erf,
    "erfcinv": lambda y: -table_operation("ndtri", y / 2) / math.sqrt(2),
    "gammasgn": lambda x: np.where((x < 0) & (np.floor(x) % 2 == 1), -1.0, 1.0),
    "rgamma": _reciprocal_gamma,
    "poch": _rising_factorial,
    "binom": lambda n, k: _rising_factorial(n - k + 1, k) * _reciprocal_gamma(k + 1),
    "sindg": lambda x: np.sin(np.radians(x)),
    "cosdg": lambda x: np.cos(np.radians(x)),
    "tandg": lambda x: np.tan(np.radians(x)),
    # These serve scipy.stats.
    "_log1mexp": lambda x: np.where(x < -1, np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    "_beta_pdf": lambda x, a, b: _beta_kernel(x, a - 1, b - 1, table_operation("betaln", a, b)),
    "_binom_pmf": lambda k, n, p: _beta_kernel(p, k, n - k, table_operation("betaln", k + 1, n - k + 1)) / (n + 1),
    "_nbinom_pmf": lambda k, n, p: _beta_kernel(p, n, k, table_operation("betaln", n, k + 1)) / (n + k),
    "_cosine_cdf": lambda x: (math.pi + x + np.sin(x)) / (2 * math.pi),
    "_cauchy_ppf": lambda p, loc, scale: loc - scale / np.tan(math.pi * p),
    "_skewnorm_cdf": lambda x, loc, scale, a: _skew_normal((x - loc) / scale, a),
    "exprel": _exprel,
    "exp10": lambda x: 10.0**x,
    "cosm1": lambda x: -2 * np.sin(x / 2) ** 2,
}
_FORMULAS |= {name: functools.partial(of_order, *meaning) for name, meaning in OF_ONE_ORDER.items()}
_FORMULAS["psi"] = _FORMULAS.pop("digamma")  # the name of SciPy's ufunc
del _FORMULAS["trigamma"]
_BESSEL = {"jv": "besselj", "yv": "bessely", "yn": "bessely", "iv": "besseli", "kv": "besselk", "kn": "besselk"}
for _ufunc, _name in (_BESSEL | {"ive": "ive", "kve": "kve"}).items():
    UFUNCS[_ufunc] = functools.partial(_bessel, _ufunc, _name)
_SERIES = {"legendre": "Legendre", "chebyt": "Chebyshev", "hermite": "Hermite", "hermitenorm": "HermiteE"}
UFUNCS.update({f"eval_{name}": functools.partial(_orthogonal, series) for name, series in _SERIES.items()})
FUNCTIONS["i0"] = lambda recorder, x: of_order("besseli", 0, recorder.real(x))
UFUNCS.update({name: of_reals(formula) for name, formula in _FORMULAS.items()})

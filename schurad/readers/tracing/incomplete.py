"""The incomplete gamma and beta functions and Student's distribution, with derivatives in their shapes too.

Each is the integral, up to x or from x on, of a density exp(θ·s(t) − A(θ)) h(t). Its *moments* are the same integrals
with further factors of the statistics sᵢ. They are primitives whose derivatives are moments again:

    ∂/∂θᵢ ∫ sᵏ density = ∫ sᵏ sᵢ density − (∂A/∂θᵢ) ∫ sᵏ density

SciPy gives the integral itself. The moments are found by quadrature, in a coordinate u in which the density is
log-concave.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from schurad.readers.tracing.primitives import Partial, apply_primitive
from schurad.readers.tracing.registry import UFUNCS, ArrayValue
from schurad.readers.tracing.special_primitives import special

# The tanh-sinh rule on [0, 1]. Its nodes crowd at the ends, where the peak of the density is put.
_STEPS = np.arange(-64, 65) / 20
_NODES = 1 / (1 + np.exp(-math.pi * np.sinh(_STEPS)))
_WEIGHTS = math.pi / 20 * np.cosh(_STEPS) * _NODES * _NODES[::-1]
_NEGLIGIBLE = 50  # a drop of the logarithm of the density
_REACHES = 2.0 ** np.arange(-30, 31)


@dataclass(frozen=True)
class _Family:
    """The functions of x and the shapes θ are traceable. Those of u are for numbers."""

    name: str
    integral: Callable[..., Any]  # of (is_upper, *θ, x)
    log_density: Callable[..., ArrayValue]  # of (*θ, x)
    statistics: Callable[[ArrayValue], Sequence[ArrayValue]]  # of x
    means: Callable[..., Sequence[ArrayValue]]  # of θ: the derivatives of A
    coordinate: Callable[[Any], Any]  # u, of x
    statistics_in_u: Callable[[Any], Sequence[Any]]
    base_in_u: Callable[[Any], Any]  # the logarithm of h dt/du
    mode: Callable[..., Any]  # in u, of θ

    def moment(self, is_upper: bool, powers: tuple[int, ...], *arguments: ArrayValue) -> ArrayValue:
        def in_shape(i: int, *arguments: ArrayValue) -> ArrayValue:
            higher = self.moment(is_upper, tuple(k + (j == i) for j, k in enumerate(powers)), *arguments)
            return higher - self.means(*arguments[:-1])[i] * self.moment(is_upper, powers, *arguments)

        def in_x(*arguments: ArrayValue) -> ArrayValue:
            factors = (s**k for s, k in zip(self.statistics(arguments[-1]), powers, strict=True) if k)
            return (-1 if is_upper else 1) * math.prod(factors, start=np.exp(self.log_density(*arguments)))

        partials: list[Partial] = [*(functools.partial(in_shape, i) for i in range(len(powers))), in_x]
        return apply_primitive(self.name, functools.partial(self._on_numbers, is_upper, powers), partials, *arguments)

    @np.errstate(all="ignore")
    def _on_numbers(self, is_upper: bool, powers: tuple[int, ...], *arguments: Any) -> Any:
        integral = self.integral(is_upper, *arguments)
        if not any(powers):
            return integral
        *shapes, x = (np.asarray(array, float)[..., None] for array in np.broadcast_arrays(*arguments))

        def log_density(u: np.ndarray) -> np.ndarray:
            return self.base_in_u(u) + sum(a * s for a, s in zip(shapes, self.statistics_in_u(u), strict=True))

        limits = (self.coordinate(x), math.inf) if is_upper else (-math.inf, self.coordinate(x))
        peak, weighted, total = np.clip(self.mode(*shapes), *limits), 0.0, 0.0
        for sign in (-1, 1):
            is_far = log_density(peak + sign * _REACHES) < log_density(peak) - _NEGLIGIBLE
            length = np.clip(peak + sign * _REACHES[is_far.argmax(axis=-1)][..., None], *limits) - peak
            u = peak + length * _NODES
            weights = abs(length) * _WEIGHTS * np.exp(log_density(u) - log_density(peak))
            factors = (s**k for s, k in zip(self.statistics_in_u(u), powers, strict=True))
            weighted, total = weighted + math.prod(factors, start=weights).sum(axis=-1), total + weights.sum(axis=-1)
        return np.where(integral == 0, 0.0, integral * weighted / total)

    def quantile(self, function: Callable[..., Any], *arguments: ArrayValue) -> ArrayValue:
        """`function` of (*θ, p) gives the x up to which the integral is p."""

        def slope(i: int, *arguments: ArrayValue) -> ArrayValue:
            *shapes, p = arguments
            x = self.quantile(function, *arguments)
            density = np.exp(self.log_density(*shapes, x))
            if i == len(shapes):
                return 1 / density
            higher = self.moment(False, tuple(int(j == i) for j in range(len(shapes))), *shapes, x)
            return (self.means(*shapes)[i] * p - higher) / density

        partials = [functools.partial(slope, i) for i in range(len(arguments))]
        return apply_primitive(self.name, function, partials, *arguments)


def _digamma(x: ArrayValue) -> ArrayValue:
    return special("psi")(x)


_GAMMA = _Family(
    "scipy.special.gammainc",
    lambda is_upper, a, x: special("gammaincc" if is_upper else "gammainc")(a, x),
    lambda a, x: special("xlogy")(a - 1, x) - x - special("gammaln")(a),
    lambda x: [np.log(x)],
    lambda a: [_digamma(a)],
    coordinate=np.log,
    statistics_in_u=lambda u: [u],
    base_in_u=lambda u: -np.exp(u),
    mode=np.log,
)
_BETA = _Family(
    "scipy.special.betainc",
    lambda is_upper, a, b, x: special("betaincc" if is_upper else "betainc")(a, b, x),
    lambda a, b, x: special("xlogy")(a - 1, x) + special("xlog1py")(b - 1, -x) - special("betaln")(a, b),
    lambda x: [np.log(x), np.log1p(-x)],
    lambda a, b: [_digamma(a) - _digamma(a + b), _digamma(b) - _digamma(a + b)],
    coordinate=lambda x: np.log(x) - np.log1p(-x),
    statistics_in_u=lambda u: [-np.logaddexp(0, -u), -np.logaddexp(0, u)],
    base_in_u=np.zeros_like,
    mode=lambda a, b: np.log(a / b),
)
_STUDENT = _Family(  # in x = t/√ν
    "scipy.special.stdtr",
    lambda is_upper, nu, x: special("stdtr")(nu, x * np.sqrt(nu)),
    lambda nu, x: -(nu + 1) / 2 * np.log1p(x**2) - special("betaln")(nu / 2, 0.5),
    lambda x: [-np.log1p(x**2) / 2],
    lambda nu: [(_digamma(nu / 2) - _digamma((nu + 1) / 2)) / 2],
    coordinate=np.arcsinh,
    statistics_in_u=lambda u: [np.where(abs(u) < 20, -np.log1p(np.sinh(u) ** 2) / 2, math.log(2) - abs(u))],
    base_in_u=np.zeros_like,
    mode=np.zeros_like,
)

_lower_gamma, _upper_gamma = (functools.partial(_GAMMA.moment, is_upper, (0,)) for is_upper in (False, True))
_lower_beta, _upper_beta = (functools.partial(_BETA.moment, is_upper, (0, 0)) for is_upper in (False, True))


def _student_quantile(nu: ArrayValue, p: ArrayValue) -> ArrayValue:
    return np.sqrt(nu) * _STUDENT.quantile(lambda nu, p: special("stdtrit")(nu, p) / np.sqrt(nu), nu, p)


_FORMULAS: dict[str, Callable[..., ArrayValue]] = {
    "gammainc": _lower_gamma,
    "gammaincc": _upper_gamma,
    "betainc": _lower_beta,
    "betaincc": _upper_beta,
    "stdtr": lambda nu, t: _STUDENT.moment(False, (0,), nu, t / np.sqrt(nu)),
    "chdtr": lambda nu, x: _lower_gamma(nu / 2, x / 2),
    "chdtrc": lambda nu, x: _upper_gamma(nu / 2, x / 2),
    "fdtr": lambda m, n, x: _lower_beta(m / 2, n / 2, m * x / (n + m * x)),
    "fdtrc": lambda m, n, x: _lower_beta(n / 2, m / 2, n / (n + m * x)),
    "pdtr": lambda k, mean: _upper_gamma(np.floor(k) + 1, mean),
    "pdtrc": lambda k, mean: _lower_gamma(np.floor(k) + 1, mean),
    "gammaincinv": lambda a, p: _GAMMA.quantile(special("gammaincinv"), a, p),
    "betaincinv": lambda a, b, p: _BETA.quantile(special("betaincinv"), a, b, p),
    "stdtrit": _student_quantile,
    # These serve scipy.stats.
    "_beta_ppf": lambda p, a, b: _BETA.quantile(special("betaincinv"), a, b, p),
    "_binom_cdf": lambda k, n, p: _upper_beta(k + 1, n - k, p),
    "_binom_sf": lambda k, n, p: _lower_beta(k + 1, n - k, p),
    "_nbinom_cdf": lambda k, n, p: _lower_beta(n, k + 1, p),
    "_nbinom_sf": lambda k, n, p: _upper_beta(n, k + 1, p),
}
UFUNCS.update({name: lambda recorder, *operands, f=formula: f(*operands) for name, formula in _FORMULAS.items()})

"""The stand-ins for the distributions of scipy.stats.

SciPy selects the points inside the support with masks, each of which would be a branch. Here `where` does that. The
formula for the inside is the distribution's own, from the methods such as `_logpdf` that a subclass defines.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from schurad.readers.tracing.distributions import FORMULAS, SPECIAL_NEAR_ZERO
from schurad.readers.tracing.handlers import checked_cholesky
from schurad.readers.tracing.registry import SUBSTITUTES, ArrayValue, implements
from schurad.readers.tracing.stand_ins import Following
from schurad.readers.tracing.values import holds_traced

_CONTINUOUS, _DISCRETE = "scipy.stats.rv_continuous", "scipy.stats.rv_discrete"
_NORMAL = "scipy.stats._multivariate.multivariate_normal"
# The value of each method below the support and above it.
_OUTSIDE = {
    **dict.fromkeys(["pdf", "pmf"], (0.0, 0.0)),
    **dict.fromkeys(["logpdf", "logpmf"], (-math.inf, -math.inf)),
    **{"cdf": (0.0, 1.0), "logcdf": (-math.inf, 0.0), "sf": (1.0, 0.0), "logsf": (0.0, -math.inf)},
}


def _names(owner: str, methods: str) -> str:
    return " ".join(f"{owner}.{method}" for method in methods.split())


def _where(condition: ArrayValue, a: ArrayValue, b: ArrayValue) -> ArrayValue:
    return b if not holds_traced(condition) and not np.any(condition) else np.where(condition, a, b)


class _Distribution:
    """A distribution with its parameters. Invalid ones give NaN, in the derivatives too."""

    def __init__(self, follower: Following, family: Any, parameters: Any, options: dict[str, Any]) -> None:
        from scipy.stats import rv_discrete

        self._follower, self._family, self.is_discrete = follower, family, isinstance(family, rv_discrete)
        shapes, loc, scale = self._own("parse_args")(*parameters, **options)
        self.loc, self.scale, *self.shapes = map(follower.recorder.real_or_plain, (loc, scale, *shapes))
        is_invalid = np.logical_not(np.logical_and(self._own("argcheck")(*self.shapes), self.scale > 0))
        if (near := SPECIAL_NEAR_ZERO.get(type(family).__name__)) is not None:
            for shape in filter(holds_traced, self.shapes):
                is_invalid = is_invalid | (abs(shape) <= near) if follower.recorder.varies(shape) else is_invalid
        self.scale = self.scale * _where(is_invalid, math.nan, 1.0)
        self.low, self.high = self._own("get_support")(*self.shapes)

    def _own(self, name: str) -> Callable[..., Any]:
        return self._follower.callee(getattr(self._family, f"_{name}"))

    def standard(self, method: str, z: ArrayValue) -> ArrayValue:
        """Evaluate a method inside the support. It expects vectors of one length."""
        if formula := FORMULAS.get(type(self._family).__name__, {}).get(method):
            return formula(z, *self.shapes)
        shape = np.broadcast_shapes(*map(np.shape, (z, *self.shapes)))
        if method in ("logcdf", "logsf") and getattr(self._family, f"_{method}").__qualname__.startswith("rv_"):
            own, other = (self.standard(name, z) for name in ("cdf", "sf")[:: 1 if method == "logcdf" else -1])
            return np.where(own < 0.5, np.log(own), np.log1p(-other))
        vectors = (np.ravel(np.broadcast_to(array, shape)) for array in (z, *self.shapes))
        return np.reshape(np.broadcast_to(self._own(method)(*vectors), math.prod(shape)), shape)[()]

    def evaluate(self, method: str, x: ArrayValue) -> ArrayValue:
        is_density = method.endswith(("pdf", "pmf"))
        z = x - self.loc if self.is_discrete else (x - self.loc) / self.scale
        value, (below, above) = self.standard(method, z), _OUTSIDE[method]
        if self.is_discrete:
            value = _where(np.floor(z) != z, below, value) if is_density else value
        elif is_density:
            value = value / self.scale if method == "pdf" else value - np.log(self.scale)
        if not is_density:
            value = _where(z < self.low if self.is_discrete else z <= self.low, below, value)
            value = _where(z >= self.high, above, value)
        elif holds_traced([self.low, self.high]) or np.isfinite(self.low).any() or np.isfinite(self.high).any():
            is_open = self._family._support_mask.__name__ == "_open_support_mask"  # noqa: SLF001
            is_outside = (z <= self.low) | (z >= self.high) if is_open else (z < self.low) | (z > self.high)
            # A density that vanishes at the edge stays 0 there, though its formula has no derivative.
            is_on_edge = (z == self.low) | (z == self.high)
            if not self.is_discrete and (holds_traced(is_on_edge) or np.any(is_on_edge)):
                is_outside = is_outside | (is_on_edge & (value == below))
            value = _where(is_outside, below, value)
        return value * self.scale if self.is_discrete else value  # that scale is 1 or NaN


@implements(_names(_CONTINUOUS, "pdf logpdf cdf logcdf sf logsf ppf isf"), SUBSTITUTES)
@implements(_names(_DISCRETE, "pmf logpmf cdf logcdf sf logsf"), SUBSTITUTES)
def _method(follower: Following, original: Any, family: Any, /, *arguments: Any, **options: Any) -> ArrayValue:
    if not holds_traced([arguments, options]):
        return original(family, *arguments, **options)
    x, *parameters = arguments or [options.pop(next(name for name in "xkq" if name in options))]
    with np.errstate(all="ignore"):
        distribution = _Distribution(follower, family, parameters, options)
        x, method = follower.recorder.real_or_plain(x), original.__name__
        if method in ("ppf", "isf"):
            return distribution.loc + distribution.scale * distribution.standard(method, x)
        return distribution.evaluate(method, x)


@implements("scipy.stats._distn_infrastructure.rv_generic.nnlf", SUBSTITUTES)
def _nnlf(follower: Following, original: Any, family: Any, /, theta: Any, x: Any) -> ArrayValue:
    if not holds_traced([theta, x]):
        return original(family, theta, x)
    with np.errstate(all="ignore"):
        distribution = _Distribution(follower, family, list(theta), {})
        terms = distribution.evaluate(
            "logpmf" if distribution.is_discrete else "logpdf", follower.recorder.real_or_plain(x)
        )
    total = -np.sum(terms, axis=0)
    return np.where(np.isnan(total) | (total == math.inf), math.inf, total)


@implements(f"{_CONTINUOUS}.__init__ {_DISCRETE}.__init__", SUBSTITUTES)
def _without_copy(follower: Following, original: Any, /, *arguments: Any, **options: Any) -> None:
    """Freezing a distribution makes a new one, which is a long way to follow, and sees no parameter."""
    original(*arguments, **options)


@implements("scipy._lib.array_api_extra.apply_where scipy._external.array_api_extra.apply_where", SUBSTITUTES)
def _apply_where(
    follower: Following,
    original: Any,
    /,
    cond: ArrayValue,
    args: Any,
    f1: Callable[..., ArrayValue],
    f2: Callable[..., ArrayValue] | None = None,
    *,
    fill_value: ArrayValue = None,
    **options: Any,
) -> ArrayValue:
    if not holds_traced([cond, args, fill_value]):
        return original(cond, args, f1, f2, fill_value=fill_value, **options)
    args = args if type(args) is tuple else (args,)
    with np.errstate(all="ignore"):
        if not holds_traced(cond) and np.size(cond) and np.all(cond):
            return np.broadcast_arrays(follower.callee(f1)(*args), cond)[0].copy()
        return np.where(cond, follower.callee(f1)(*args), fill_value if f2 is None else follower.callee(f2)(*args))


@implements("scipy._lib._util._lazywhere", SUBSTITUTES)
def _lazywhere(
    follower: Following, original: Any, /, cond: Any, arrays: Any, f: Any, fillvalue: Any = None, f2: Any = None
) -> ArrayValue:
    """Up to SciPy 1.15, this did what `apply_where` does."""
    if not holds_traced([cond, arrays, fillvalue]):
        return original(cond, arrays, f, fillvalue, f2)
    return _apply_where(follower, None, cond, tuple(arrays), f, f2, fill_value=fillvalue)


class _MultivariateNormal:
    """A frozen multivariate normal distribution. As in SciPy, the lower triangle of the covariance is read."""

    def __init__(self, follower: Following, mean: Any = None, cov: Any = 1, *unused: Any, **options: Any) -> None:
        self._as_array = follower.recorder.real_or_plain
        cov = self._as_array(1.0 if cov is None else getattr(cov, "covariance", cov))
        mean = np.zeros(len(cov) if cov.ndim == 2 else 1) if mean is None else np.ravel(self._as_array(mean))
        self.mean, self.dim = mean, len(mean)
        self.cov = cov * np.eye(self.dim) if cov.ndim < 2 else cov
        if self.cov.shape != (self.dim, self.dim):
            raise ValueError(f"the covariance has the shape {self.cov.shape}, and the mean has {self.dim} items")

    def logpdf(self, x: Any) -> ArrayValue:
        x = self._as_array(x)
        x = x.reshape(-1, self.dim) if x.ndim < 2 else x
        factor = checked_cholesky(np.linalg.cholesky(self.cov))
        whitened = (x - self.mean) @ np.linalg.inv(factor).T
        log_scale = np.sum(np.log(np.diagonal(factor))) + self.dim / 2 * math.log(2 * math.pi)
        return np.squeeze(-np.sum(whitened**2, axis=-1) / 2 - log_scale)[()]

    def pdf(self, x: Any) -> ArrayValue:
        return np.exp(self.logpdf(x))


@implements(_names(f"{_NORMAL}_gen", "__call__ pdf logpdf"), SUBSTITUTES)
@implements(_names(f"{_NORMAL}_frozen", "pdf logpdf"), SUBSTITUTES)
def _multivariate_normal(follower: Following, original: Any, owner: Any, /, *arguments: Any, **options: Any) -> Any:
    if not holds_traced([arguments, options]):
        return original(owner, *arguments, **options)
    if original.__name__ == "__call__":
        return _MultivariateNormal(follower, *arguments, **options)
    x, *parameters = arguments or [options.pop("x")]
    parameters = [owner.mean, owner.cov] if hasattr(owner, "cov") else parameters
    return getattr(_MultivariateNormal(follower, *parameters, **options), original.__name__)(x)

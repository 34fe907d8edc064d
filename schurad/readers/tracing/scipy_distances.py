"""The stand-ins for the matrices of distances in scipy.spatial."""

from __future__ import annotations

from typing import Any

import numpy as np

from schurad.readers.tracing.following import followed
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import STAND_INS, ArrayValue, implements, unsupported
from schurad.readers.tracing.values import Traced

_POWERS = {"euclidean": 2, "seuclidean": 2, "cityblock": 1}
_METRICS = (
    "braycurtis, canberra, chebyshev, cityblock, correlation, cosine, euclidean, mahalanobis, minkowski, seuclidean "
    "and sqeuclidean"
)


def _root(u: ArrayValue, v: ArrayValue, total: ArrayValue, power: float = 2) -> ArrayValue:
    """Two points that vary and coincide are mostly the same point twice, whose distance stays 0."""
    root = np.sqrt(total) if power == 2 else total ** (1 / power)
    both_vary = all(isinstance(point, Traced) and point.recorder.varies(point) for point in (u, v))
    return np.where(total == 0, 0.0, root) if both_vary else root


def _distances(
    u: ArrayValue, v: ArrayValue, metric: Any, p: float = 2, w: Any = None, V: Any = None, VI: Any = None
) -> ArrayValue:
    """Return the distances along the last axis. The other axes are broadcast."""

    def total(terms: ArrayValue) -> ArrayValue:
        return np.sum(terms if weights is None else terms * weights, axis=-1)

    weights, p = w if V is None else 1 / V, _POWERS.get(metric, p)
    has_variances = V is not None or metric != "seuclidean"
    match metric:
        case "sqeuclidean":
            return total((u - v) ** 2)
        case "euclidean" | "cityblock" | "minkowski" | "seuclidean" if p < np.inf and has_variances:
            return total(abs(u - v)) if p == 1 else _root(u, v, total((u - v) ** 2 if p == 2 else abs(u - v) ** p), p)
        case "chebyshev" | "minkowski" if w is None:
            return np.max(abs(u - v), axis=-1)
        case "cosine" | "correlation" if w is None:
            u, v = (a - np.mean(a, axis=-1, keepdims=True) if metric == "correlation" else a for a in (u, v))
            return 1 - total(u * v) / np.sqrt(total(u**2) * total(v**2))
        case "mahalanobis" if VI is not None:
            return _root(u, v, total(((u - v) @ VI) * (u - v)))
        case "braycurtis":
            return total(abs(u - v)) / total(abs(u + v))
        case "canberra":
            return total(np.where(abs(u) + abs(v) == 0, 0.0, abs(u - v) / (abs(u) + abs(v))))
    raise unsupported(f"The distance {metric!r} with these options", f"Use one of {_METRICS}, and give any V or VI.")


@implements("scipy.spatial.distance.cdist", STAND_INS)
def _cdist(recorder: Recorder, XA: ArrayValue, XB: ArrayValue, metric: Any = "euclidean", **options: Any) -> ArrayValue:
    if XA.ndim != 2 or XA.shape[1:] != XB.shape[1:]:
        raise ValueError("XA and XB must be matrices with the same number of columns")
    if callable(metric):
        return recorder.real([[followed(metric)(u, v, **options) for v in XB] for u in XA])
    return _distances(XA[:, None], XB[None], metric, **options)


@implements("scipy.spatial.distance.pdist", STAND_INS)
def _pdist(recorder: Recorder, X: ArrayValue, metric: Any = "euclidean", **options: Any) -> ArrayValue:
    if X.ndim != 2:
        raise ValueError("X must be a matrix")
    first, second = (X[rows] for rows in np.triu_indices(len(X), 1))
    if callable(metric):
        return recorder.real([followed(metric)(u, v, **options) for u, v in zip(first, second, strict=True)])
    return _distances(first, second, metric, **options)


@implements("scipy.spatial.distance.squareform", STAND_INS)
def _squareform(recorder: Recorder, X: ArrayValue, force: Any = "no", checks: bool = True) -> ArrayValue:
    from scipy.spatial.distance import squareform

    if X.ndim == 2:
        return X[np.triu_indices(len(X), 1)]
    return np.concatenate([[0.0], X])[squareform(np.arange(1, len(X) + 1), force)]

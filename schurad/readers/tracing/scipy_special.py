"""The stand-ins for those functions of scipy.special that are not ufuncs. `special.py` has the ufuncs."""

from __future__ import annotations

import numpy as np

from schurad.readers.tracing.primitives import apply_primitive
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import STAND_INS, ArrayValue, Axes, Implementation, implements
from schurad.readers.tracing.special import of_order
from schurad.readers.tracing.special_primitives import special

_log_of_sum: Implementation = np.logaddexp.reduce


@implements("scipy.special.logsumexp", STAND_INS)
def _logsumexp(
    recorder: Recorder,
    a: ArrayValue,
    axis: Axes = None,
    b: ArrayValue = None,
    keepdims: bool = False,
    return_sign: bool = False,
) -> ArrayValue:
    a = np.atleast_1d(recorder.real(a))
    if return_sign:
        shift = _log_of_sum(a, axis, keepdims=True)
        total = np.sum(np.exp(a - shift) * (1 if b is None else b), axis, keepdims=True)
        results = np.log(abs(total)) + shift, np.sign(total)
        return results if keepdims else tuple(np.squeeze(part, axis)[()] for part in results)
    if b is None:
        return _log_of_sum(a, axis, keepdims=keepdims)
    return np.log(np.sum(b * np.exp(a), axis, keepdims=keepdims))  # its stable form has the exponents shifted


@implements("scipy.special.lambertw", STAND_INS)
def _lambertw(recorder: Recorder, z: ArrayValue, k: int = 0, tol: float = 1e-8) -> ArrayValue:
    """SciPy's result is complex. This is its real part where that is all of it, and NaN elsewhere."""

    def real_branch(z: np.ndarray) -> np.ndarray:
        w = special("lambertw")(z, k, tol)
        return np.where(w.imag == 0, w.real, np.nan)

    def lambert(z: ArrayValue) -> ArrayValue:
        return apply_primitive("scipy.special.lambertw", real_branch, [slope], z)

    def slope(z: ArrayValue) -> ArrayValue:
        return np.exp(-(w := lambert(z))) / (1 + w)

    return lambert(z)


@implements("scipy.special.factorial", STAND_INS)
def _factorial(recorder: Recorder, n: ArrayValue) -> ArrayValue:
    return np.where(n < 0, 0.0, special("gamma")(n + 1))


@implements("scipy.special.polygamma", STAND_INS)
def _polygamma(recorder: Recorder, n: ArrayValue, x: ArrayValue) -> ArrayValue:
    return of_order("polygamma", n, recorder.real(x))


@implements("scipy.special.log_softmax", STAND_INS)
def _log_softmax(recorder: Recorder, x: ArrayValue, axis: Axes = None) -> ArrayValue:
    return x - _log_of_sum(x, axis, keepdims=True)


@implements("scipy.special.softmax", STAND_INS)
def _softmax(recorder: Recorder, x: ArrayValue, axis: Axes = None) -> ArrayValue:
    return np.exp(_log_softmax(recorder, x, axis))

"""The callbacks of one run of a solver. It asks for value, gradient and Hessian one by one, but mostly at one point."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from schurad.api.derivative import Derivative
from schurad.api.joint_derivative import JointDerivative
from schurad.hints import FloatArray, Point

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_USUALLY = 0.6  # the share of points at which the Hessian must have been asked for, to compute it at each new one


class SharedCalls:
    """Computes several degrees by one program, and keeps them for the next calls at the same point.

    A line search wants no Hessian at its trial points. So that comes along only while the solver usually asks for it.
    An objective with dense linear algebra has no such program, and its degrees are computed one by one.
    """

    def __init__(self, value: Derivative, gradient: Derivative, hessian: Derivative) -> None:
        self._parts = {0: value, 1: gradient, 2: hessian}
        self._is_on_tape = type(hessian) is Derivative
        self._points = self._hessians = 0
        self._last: tuple[bytes, tuple[Any, ...]] = b"", ()  # a point, and the results there

    @cached_property
    def _joint(self) -> dict[int, JointDerivative]:
        return {highest: JointDerivative({k: self._parts[k] for k in range(highest + 1)}) for highest in (1, 2)}

    def _result(self, x: Point, degree: int) -> Any:
        if not self._is_on_tape or not isinstance(x, np.ndarray) or x.dtype != float:
            return self._parts[degree](x)
        key, (known, results) = repr(x.shape).encode() + x.tobytes(), self._last
        self._points, self._hessians = self._points + (key != known), self._hessians + (degree == 2)
        if key != known or degree >= len(results):
            results = self._joint[2 if degree == 2 or self._hessians >= _USUALLY * self._points else 1](x)
            self._last = key, results
        return results[degree].copy()

    def value(self, x: Point) -> float:
        return float(self._result(x, 0))

    def gradient(self, x: Point) -> FloatArray:
        return self._result(x, 1)

    def hessian(self, x: Point) -> csr_array:
        return self._result(x, 2)

    def dense_hessian(self, x: Point) -> FloatArray:
        return self.hessian(x).toarray() if self._is_on_tape else self._parts[2].dense(x)

    def values(self, x: Point) -> FloatArray:
        """Return the Hessian's stored entries, in the order of `pattern`."""
        return self.hessian(x).data if self._is_on_tape else self._parts[2].values(x)

    @property
    def pattern(self) -> csr_array:
        return self._joint[2].pattern[2] if self._is_on_tape else self._parts[2].pattern

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedCalls, tuple(self._parts.values())

"""The calls of a derivative at a point. Each has a checked path in Python, and becomes a thin call when it is hot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from schurad.backend.lazy import LazyDerivative
from schurad.backend.usual_call import ArrayArgument, Spread, UsualCall
from schurad.derive.request import Kind
from schurad.errors import SchuradError
from schurad.hints import FloatArray, Point
from schurad.tape.signature import Signature, real_array
from schurad.tape.tape import DIRECTION, VARIABLES, WEIGHTS

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def check_out(out: object, size: int) -> None:
    if not (isinstance(out, np.ndarray) and out.shape == (size,) and out.dtype == float and out.flags.writeable):
        raise SchuradError(f"out must be a writable float64 array of shape ({size},).")


class CheckedCalls:
    """The checked paths. Beside each is a method that describes its usual case, or gives None until that is hot."""

    def __init__(self, lazy: LazyDerivative, signature: Signature) -> None:
        self.lazy, self.signature = lazy, signature

    def values(self, x: Point, *args: object, out: FloatArray | None = None) -> FloatArray:
        buffers, evaluator = self.signature.buffers(x, args), self.lazy.evaluator
        if out is None:
            return evaluator.values(buffers)
        check_out(out, evaluator.size)
        if out.flags.carray and not any(np.may_share_memory(out, array) for array in buffers.values()):
            return evaluator.values(buffers, out)
        out[:] = evaluator.values(buffers)
        return out

    def usual_values(self) -> UsualCall | None:
        if not (evaluator := self.lazy.hot_evaluator()):
            return None
        return UsualCall(evaluator.hot_job, [self._point(VARIABLES)], self.signature, (evaluator.size,), takes_out=True)

    def evaluate(self, x: Point, *args: object) -> csr_array | FloatArray:
        return self.lazy.evaluate(self.signature.buffers(x, args))

    def dense(self, x: Point, *args: object) -> FloatArray:
        return self.lazy.dense(self.signature.buffers(x, args, batch=True))

    def usual_dense(self) -> UsualCall | None:
        if not (evaluator := self.lazy.hot_evaluator()):
            return None
        shape, spread = self.lazy.shape, Spread(evaluator.size, *self.lazy.dense_positions())
        is_whole = len(shape) == 1 and np.array_equal(spread.positions, np.arange(shape[0]))
        is_stored_whole = is_whole and np.array_equal(spread.entries, np.arange(evaluator.size))
        point = ArrayArgument(VARIABLES, self.signature.shape, self.signature.shape != ())  # else [x] is a batch of one
        return UsualCall(evaluator.hot_job, [point], self.signature, shape, spread=None if is_stored_whole else spread)

    def matvec(self, x: Point, v: ArrayLike, *args: object) -> FloatArray:
        """Return the product. That of a gradient has the shape (1,), unless the gradient is of a bare graph."""
        buffers, direction = self.signature.buffers(x, args), self.signature.point(v, "v")
        if not self.lazy.definition.differentiates:
            return self.lazy.evaluate(buffers) @ direction
        buffers[DIRECTION] = direction
        return self.lazy.product(self._product_kind, buffers)

    def usual_matvec(self) -> UsualCall | None:
        return self._usual_product(self._product_kind, self._point(DIRECTION))

    def rmatvec(self, x: Point, u: ArrayLike, *args: object) -> FloatArray:
        function = self.lazy.definition.function
        buffers, weights = self.signature.buffers(x, args), real_array(u, "u")
        rows = (len(function.program.outputs),)
        if weights.shape not in (function.shape, rows):
            raise SchuradError(f"u must have shape {rows}, but has shape {weights.shape}.")
        if not self.lazy.definition.differentiates:
            return self.lazy.evaluate(buffers).T @ weights
        buffers[WEIGHTS] = weights
        return self.lazy.product("jacobian", buffers)

    def usual_rmatvec(self) -> UsualCall | None:
        return self._usual_product("jacobian", ArrayArgument(WEIGHTS, self.lazy.definition.function.shape, True))

    @property
    def _product_kind(self) -> Kind:
        return "hessian_product" if self.lazy.is_hessian else "jacobian_product"

    def _point(self, buffer: int) -> ArrayArgument:
        return ArrayArgument(buffer, self.signature.shape, True)

    def _usual_product(self, kind: Kind, vector: ArrayArgument) -> UsualCall | None:
        if not (evaluator := self.lazy.hot_evaluator(kind)):
            return None
        return UsualCall(evaluator.hot_job, [self._point(VARIABLES), vector], self.signature, (evaluator.size,))

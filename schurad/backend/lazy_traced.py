"""The derivative of a Python function that was traced by whole arrays: a dense part, and perhaps a sparse one.

It takes points as buffers, as `lazy.py` does. The dense part is evaluated by `lazy_arrays.py`, and the sparse part is
written out onto a tape.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from schurad.arrays.function import ArrayFunction
from schurad.arrays.nodes import Node
from schurad.arrays.rearrange import lengths_of
from schurad.backend.lazy import LazyDerivative, check_dense_size, lazy_derivative
from schurad.backend.lazy_arrays import LazyArrays
from schurad.backend.pattern import Pattern, compress
from schurad.derive.array_programs import ArrayDefinition, ArrayForm
from schurad.hints import FloatArray
from schurad.readers.numpy_arrays import TracedFunction
from schurad.readers.tracing.whole.trace import named_arrays
from schurad.set_up import cached, set_up_once
from schurad.tape.batches import at_point
from schurad.tape.signature import Buffers, Signature
from schurad.tape.tape import DIRECTION, VARIABLES, WEIGHTS

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class LazyTraced:
    """`given_degree` is set if the derivative was defined by its degree."""

    def __init__(
        self, function: TracedFunction, form: ArrayForm, lower: bool = False, given_degree: int | None = None
    ) -> None:
        self.function, self.is_hessian = function, form == "hessian"
        self.is_weighted = self.is_hessian and function.shape != ()
        self.signature: Signature = (
            function.signature.weighted(function.shape) if self.is_weighted else function.signature
        )
        self.definition = ArrayDefinition(self._graph_of(function.arrays.root), form, "auto", lower, given_degree)
        self._blocks = LazyArrays(replace(self.definition, function=self._graph_of(function.dense))).at({}, False)
        self.shape = self._blocks.shape
        self._lower_degrees: dict[int, LazyTraced] = {}

    def _graph_of(self, root: Node) -> ArrayFunction:
        """Return this part of the function or, for the Hessian of a vector, of its weighted sum."""
        part = replace(self.function.arrays, root=root)
        return part.weighted() if self.is_weighted else part

    def of_degree(self, degree: int) -> LazyTraced:
        """Return a lower derivative of the same function, which for the Hessian of a vector is its weighted sum."""

        def define() -> LazyTraced:
            graph, function = self.definition.function, self.function
            if self.is_weighted:
                function = TracedFunction(graph, self.signature, graph.root)
            return LazyTraced(function, ArrayDefinition.of_degree(graph, degree).form, given_degree=degree)

        return cached(self._lower_degrees, degree, define)

    def _on_tape(self, root: Node) -> LazyDerivative:
        definition = replace(self.definition, function=self.function.arrays)
        return lazy_derivative(definition.on_tape(self.function.on_tape(root)))

    @set_up_once
    def on_tape(self) -> LazyDerivative:
        """The whole derivative, entry by entry."""
        return self._on_tape(self.function.arrays.root)

    @set_up_once
    def _sparse(self) -> LazyDerivative | None:
        return self._on_tape(self.function.sparse) if self.function.sparse else None

    def _arrays(self, buffers: Buffers) -> dict[str, np.ndarray]:
        return named_arrays(self.definition.function, self.signature, buffers)

    def dense(self, buffers: Buffers) -> FloatArray:
        """Return the whole result. Any leading axes of the variables' buffer make a batch, and lead in the result."""
        points = buffers[VARIABLES]
        check_dense_size(points.shape[:-1] + self.shape)
        if points.ndim > 1:
            result, rows = np.empty(points.shape[:-1] + self.shape), points.reshape(-1, points.shape[-1])
            for k, index in enumerate(np.ndindex(points.shape[:-1])):
                result[index] = self.dense(at_point({**buffers, VARIABLES: rows}, k))
            return result
        result = self._blocks.dense(self._arrays(buffers))
        if self._sparse:
            result += self._sparse.dense(buffers)
        return result

    def product(self, buffers: Buffers) -> FloatArray:
        """Return J·v or H·v, with v in the buffer DIRECTION."""
        [variable] = self.definition.function.variables
        direction = {variable.data: buffers[DIRECTION].reshape(lengths_of(variable))}
        result = self._blocks.product(self._arrays(buffers), direction)
        if self._sparse:
            return result + self._sparse.product("hessian_product" if self.is_hessian else "jacobian_product", buffers)
        return result

    def transposed_product(self, buffers: Buffers) -> FloatArray:
        """Return uᵀJ, with u in the buffer WEIGHTS."""
        result = self._blocks.transposed_product(self._arrays(buffers), buffers[WEIGHTS].reshape(self.function.shape))
        return result + self._sparse.product("jacobian", buffers) if self._sparse else result

    @set_up_once
    def _union(self) -> tuple[Pattern, np.ndarray, np.ndarray]:
        """The pattern of both parts together, and the place in it of each entry of the dense and of the sparse part."""
        assert self._sparse
        parts = [_coordinates(part.pattern()) for part in (self._blocks, self._sparse)]
        pattern, places = compress((1, *self.shape)[-2:], *np.concatenate(parts, axis=1))  # type: ignore[arg-type]
        return pattern, *np.split(places, [parts[0].shape[1]])  # type: ignore[return-value]

    def pattern(self) -> csr_array | np.ndarray:
        if not self._sparse:
            return self._blocks.pattern()
        pattern = self._union[0]
        is_indices = self.definition.given_degree and len(self.shape) == 1
        return pattern.indices.astype(np.intp)[:, None] if is_indices else pattern.as_booleans(self.shape)

    def values(self, buffers: Buffers) -> FloatArray:
        """Return the stored entries, in the order of the pattern."""
        if self.definition.form == "value":
            return self.dense(buffers).ravel()
        values = self._blocks.values(self._arrays(buffers))
        if not self._sparse:
            return values
        pattern, dense_places, sparse_places = self._union
        total = np.zeros(len(pattern.indices))
        total[sparse_places] = self._sparse.values(buffers)
        total[dense_places] += values
        return total

    def evaluate(self, buffers: Buffers) -> csr_array | FloatArray:
        """Return what a call of the `Derivative` gives."""
        if self.definition.form not in ("jacobian", "hessian"):
            return self.dense(buffers)
        return (
            self._union[0].matrix(self.values(buffers))
            if self._sparse
            else self._blocks.evaluate(self._arrays(buffers))
        )


def _coordinates(pattern: csr_array | np.ndarray) -> np.ndarray:
    """Return the rows and the columns of the stored entries, in their order. A gradient is one row."""
    if isinstance(pattern, np.ndarray):
        return np.stack([np.zeros(len(pattern), int), pattern[:, 0]])
    return np.stack([np.repeat(np.arange(len(pattern.indptr) - 1), np.diff(pattern.indptr)), pattern.indices])

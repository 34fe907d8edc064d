"""A derivative that is derived and compiled when it is first needed, and then kept.

A public `Derivative` and all its bound copies share one of these. It takes points as buffers, which the signature has
checked already.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from schurad.backend.evaluator import Evaluator
from schurad.backend.promotion import Origin
from schurad.derive.definition import Definition
from schurad.derive.elements import is_worth_splitting
from schurad.derive.pipeline import derive
from schurad.derive.programs import DerivativeProgram, PartitionedProgram
from schurad.derive.replayed import multiply_blocks
from schurad.derive.request import Kind, OrderOnSystem, Request
from schurad.derive.stable_form import needs_rewriting, needs_safeguards
from schurad.errors import SchuradError
from schurad.hints import FloatArray
from schurad.set_up import cached, set_up_once
from schurad.tape.batches import at_point
from schurad.tape.signature import Buffers
from schurad.tape.tape import DIRECTION, VARIABLES

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_DENSE = 2**31  # entries


def check_dense_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > _MOST_DENSE:
        raise SchuradError(f"A dense array of shape {shape} is too large. Use D(x), which is sparse.")


class LazyDerivative(ABC):
    """The cache. The two subclasses say how the computed entries are laid out in the result."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self._products: dict[Kind, Evaluator] = {}

    @property
    def shape(self) -> tuple[int, ...]:
        return self.definition.shape

    @property
    def is_hessian(self) -> bool:
        return self.definition.form == "hessian"

    @set_up_once
    def program(self) -> DerivativeProgram:
        """The derivative as one program for symbols. Under a listed order, it follows the graph as it is written."""
        function, request = self.definition.function, self.definition.request
        if request.follows_rule and not needs_safeguards(function, request):
            return self.safeguarded_program
        return self._derive_whole(for_symbols=True)

    @set_up_once
    def stable(self) -> LazyDerivative:
        """The same derivative under a rule, if its order is listed and its function needs rewriting; else itself."""
        if self.definition.request.follows_rule or not self.definition.differentiates:
            return self
        by_rule = replace(self.definition, order="auto", finished=None)
        return lazy_derivative(by_rule) if needs_rewriting(by_rule.function, by_rule.request) else self

    @set_up_once
    def evaluator(self) -> Evaluator:
        """What computes the stored entries. Unless the function is split into elements, it runs one program."""
        function, request = self.definition.function, self.definition.request
        if is_worth_splitting(function, request):
            return self._evaluator_of(derive(function, request), (function, request))
        if request.follows_rule and request.kind != "tensor":
            return self._evaluator_for(self.safeguarded_program, (function, request))
        if self.stable.definition.request.follows_rule:  # `program` says which entries are stored
            return self._evaluator_for(self.stable.safeguarded_program.with_entries_of(self.program))
        return self._evaluator_for(self.program)

    @set_up_once
    def evaluator_in_order(self) -> Evaluator:
        """What follows a listed order even where `evaluator` does not. It serves to count and to compare orders."""
        return self.evaluator if self.stable is self else self._evaluator_for(self.program)

    @set_up_once
    def safeguarded_program(self) -> DerivativeProgram:
        """The derivative as one program for numbers."""
        return self._derive_whole(for_symbols=False)

    def _derive_whole(self, for_symbols: bool) -> DerivativeProgram:
        request = replace(self.definition.request, as_one_program=True, for_symbols=for_symbols)
        program = derive(self.definition.function, request).single_program
        assert program is not None
        return program

    def _evaluator_for(self, program: DerivativeProgram, origin: Origin | None = None) -> Evaluator:
        request = replace(self.definition.request, finished=program)
        return self._evaluator_of(derive(self.definition.function, request), origin)

    def hot_evaluator(self, product: Kind | None = None) -> Evaluator | None:
        """Return the evaluator of the stored entries or of a product, if it is hot. This sets nothing up."""
        evaluator = vars(self).get("evaluator") if product is None else self._products.get(product)
        return evaluator if evaluator and evaluator.is_hot and not self.definition.fixed else None

    def values(self, buffers: Buffers) -> FloatArray:
        """Return the stored entries, in the order of the pattern."""
        return self.evaluator.values(buffers)

    def product(self, kind: Kind, buffers: Buffers) -> FloatArray:
        """Return J·v or H·v, with v in the buffer DIRECTION; or, for the kind "jacobian", uᵀJ with u in WEIGHTS."""
        evaluator = self._products.get(kind) or cached(self._products, kind, lambda: self._product_evaluator(kind))
        return evaluator.values(buffers)

    def _product_evaluator(self, kind: Kind) -> Evaluator:
        function = self.definition.function
        request = Request(kind, weighted=kind == "jacobian" or self.definition.is_weighted)
        length = function.signature.size if request.has_columns else len(function.program.outputs)
        return Evaluator(derive(function, request), (length, 1), sparse=False, origin=(function, request))

    def dense(self, buffers: Buffers) -> FloatArray:
        """Return the whole result. Any leading axes of the variables' buffer make a batch, and lead in the result."""
        batch, shape = buffers[VARIABLES].shape[:-1], self.definition.shape
        check_dense_size(batch + shape)
        points = buffers[VARIABLES].reshape(math.prod(batch), self.definition.function.signature.size)
        return self._dense_rows({**buffers, VARIABLES: points}).reshape(batch + shape)

    @abstractmethod
    def pattern(self) -> csr_array | np.ndarray:
        """Return what `Derivative.pattern` gives."""

    @abstractmethod
    def evaluate(self, buffers: Buffers) -> csr_array | FloatArray:
        """Return what a call of the `Derivative` gives."""

    @abstractmethod
    def places(self, rows: np.ndarray, columns: np.ndarray, sparse: bool) -> list[np.ndarray]:
        """Say where the program's entries go in the flat dense result or, if `sparse`, among the stored values.

        Symmetry gives an entry several places, so there is an array for each. A place that would repeat is −1.
        """

    @abstractmethod
    def dense_positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return positions in the flat dense result, and the stored entry that goes to each."""

    @abstractmethod
    def _evaluator_of(self, program: PartitionedProgram, origin: Origin | None) -> Evaluator: ...

    @abstractmethod
    def _dense_rows(self, buffers: Buffers) -> FloatArray:
        """Return a flat dense result for each row of the variables' buffer."""


class LazyMatrix(LazyDerivative):
    """A Jacobian or Hessian on a fixed CSR pattern. A gradient is a Jacobian with one row."""

    def _evaluator_of(self, program: PartitionedProgram, origin: Origin | None) -> Evaluator:
        definition = self.definition
        height, width = (1, *definition.shape)[-2:]
        both_triangles = definition.form == "hessian" and not definition.lower
        return Evaluator(program, (height, width), sparse=True, both_triangles=both_triangles, origin=origin)

    def dense_positions(self) -> tuple[np.ndarray, np.ndarray]:
        return self.evaluator.dense_positions(symmetric=self.is_hessian)

    def pattern(self) -> csr_array | np.ndarray:
        pattern = self.evaluator.pattern
        if self.definition.pattern_as_indices:
            return pattern.indices.astype(np.intp)[:, None]
        return pattern.as_booleans(self.shape)

    def evaluate(self, buffers: Buffers) -> csr_array | FloatArray:
        values, pattern = self.values(buffers), self.evaluator.pattern
        if self.definition.form != "gradient":
            return pattern.matrix(values)
        if len(values) == pattern.shape[1]:
            return values
        gradient = np.zeros(pattern.shape[1])
        gradient[pattern.indices] = values
        return gradient

    def places(self, rows: np.ndarray, columns: np.ndarray, sparse: bool) -> list[np.ndarray]:
        definition, width = self.definition, self.definition.shape[-1]
        places = [rows.astype(np.int64) * width + columns]
        if definition.form == "hessian" and not (sparse and definition.lower):
            places.append(np.where(rows == columns, -1, columns.astype(np.int64) * width + rows))
        if not sparse:
            return places
        return [np.where(place < 0, -1, np.searchsorted(self._stored_places, place)) for place in places]

    @set_up_once
    def _stored_places(self) -> np.ndarray:
        """The place of each stored entry in the flat dense matrix."""
        pattern = self.evaluator.pattern
        return pattern.rows.astype(np.int64) * pattern.shape[1] + pattern.indices

    def _dense_rows(self, buffers: Buffers) -> FloatArray:
        order, count = self.definition.order, len(buffers[VARIABLES])
        if (
            isinstance(order, OrderOnSystem)
            and min(buffers) >= 0
            and (matrix := multiply_blocks(order, buffers)) is not None
        ):
            return matrix.reshape(1, -1) if count == 1 else np.tile(matrix.ravel(), (count, 1))  # no entry reads x
        return self.evaluator.dense(buffers, symmetric=self.definition.form == "hessian")


class LazyTensor(LazyDerivative):
    """A derivative that is not a gradient or a matrix. It stores the entries whose variables are in falling order."""

    def _evaluator_of(self, program: PartitionedProgram, origin: Origin | None) -> Evaluator:
        return Evaluator(program, (len(self.program.outputs), 1), sparse=False, origin=origin)

    def dense_positions(self) -> tuple[np.ndarray, np.ndarray]:
        positions = np.flatnonzero(self._sources >= 0)
        return positions, self._sources[positions]

    def pattern(self) -> np.ndarray:
        return self.definition.indices(self.program).astype(np.intp)

    def evaluate(self, buffers: Buffers) -> FloatArray:
        return self.dense(buffers)

    def places(self, rows: np.ndarray, columns: np.ndarray, sparse: bool) -> list[np.ndarray]:
        if sparse:
            return [rows]
        shape, indices = self.definition.shape, self.definition.indices(self.program)[rows].astype(np.int64)
        first_variable = len(shape) - self.definition.degree
        strides = np.array([math.prod(shape[k + 1 :]) for k in range(len(shape))], np.int64)
        permutations = itertools.permutations(range(first_variable, len(shape)))
        places = np.sort([indices[:, [*range(first_variable), *axes]] @ strides for axes in permutations], axis=0)
        places[1:][places[1:] == places[:-1]] = -1
        return list(places)

    def _dense_rows(self, buffers: Buffers) -> FloatArray:
        points = buffers[VARIABLES]
        values = np.zeros((len(points), self.evaluator.size + 1))  # the last item stays 0, for what is not stored
        for k, row in enumerate(values):
            self.evaluator.values(at_point(buffers, k), row[:-1])
        return values[:, self._sources]

    @set_up_once
    def _sources(self) -> np.ndarray:
        """For each item of the flat dense array, the stored entry that it equals, or −1."""
        shape, stored = self.definition.shape, self.definition.indices(self.program)
        every_index = np.indices(shape).reshape(len(shape), math.prod(shape))
        first_variable = len(shape) - self.definition.degree
        every_index[first_variable:] = np.sort(every_index[first_variable:], axis=0)[::-1]
        sources = np.full(shape, -1)
        sources[tuple(stored.T)] = np.arange(len(stored)) if shape else 0
        return sources[tuple(every_index)].reshape(-1)


class LazyProjected(LazyMatrix):
    """A Hessian whose negative eigenvalues are set to zero. It has numbers and code, but no one program."""

    @set_up_once
    def program(self) -> DerivativeProgram:
        raise SchuradError("With psd=True there are numbers and code, but no closed form. Leave that option out.")

    @set_up_once
    def evaluator(self) -> Evaluator:
        from schurad.backend.projected import ProjectedEvaluator
        from schurad.derive.projection import projection

        definition, size = self.definition, self.shape[0]
        return ProjectedEvaluator(
            projection(definition.function, definition.request), (size, size), not definition.lower
        )

    def product(self, kind: Kind, buffers: Buffers) -> FloatArray:
        matrix, direction = self.evaluator.pattern.matrix(self.values(buffers)), buffers[DIRECTION]
        if not self.definition.lower:
            return matrix @ direction
        return matrix @ direction + matrix.T @ direction - matrix.diagonal() * direction


def lazy_derivative(definition: Definition) -> LazyDerivative:
    if definition.psd:
        return LazyProjected(definition)
    return LazyTensor(definition) if definition.form == "tensor" else LazyMatrix(definition)

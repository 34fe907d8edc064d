"""Derivatives of any degree. Each further degree is the Jacobian of the entries of the one before."""

from __future__ import annotations

import itertools
import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from schurad.api.derivative import Derivative, derivative_order
from schurad.backend.evaluator import Evaluator
from schurad.derive.differentiate import DerivativeProgram, Request
from schurad.derive.partitioned import PartitionedProgram
from schurad.errors import SchuradError
from schurad.orders.rules import Order
from schurad.readers import read_function
from schurad.simplify.stabilise import stabilise
from schurad.tape.function import Function
from schurad.tape.program import Program
from schurad.tape.signature import Buffers
from schurad.tape.tape import VARIABLES
from schurad.tape.undefined import prepared

_HIGHEST_DEGREE = 12


class FirstDerivative(Derivative):
    @property
    def pattern(self) -> Any:
        return self._entries().pattern.indices.astype(np.intp)[:, None]


class Tensor(Derivative):
    """Entries whose indices of variables do not rise are stored, in the order of their index tuples."""

    def __init__(self, function: Function, degree: int, order: Order) -> None:
        super().__init__(function, "tensor", order)
        self._degree = degree

    @property
    def shape(self) -> tuple[int, ...]:
        return self._matrix_shape[: bool(self._function.shape)] + (self._signature.size,) * self._degree

    @property
    def pattern(self) -> Any:
        return self._indices().astype(np.intp)

    def __call__(self, x: Any, *args: Any) -> Any:
        self._signature.buffers(x, args)  # which refuses a batch
        return self.dense(x, *args).reshape(self.shape)

    def matvec(self, x: Any, v: Any, *args: Any) -> Any:
        raise SchuradError(f"Products need a matrix, and this has shape {self.shape}. Contract D.dense(x) instead.")

    rmatvec = matvec  # type: ignore[assignment]

    def _climb(self) -> tuple[DerivativeProgram, dict[str, int], np.ndarray]:
        function, order = self._function, self._order
        count = len(function.program.outputs)
        indices = np.arange(count).reshape(count, 1)[:, : bool(function.shape)]
        function = function if self._degree else function.on(stabilise(function.program, keep_domain=True))
        program, lines = function.program, function.lines
        degree = 0
        while degree < self._degree:
            second = degree == 0 and not function.shape
            step = prepared(replace(function, program=program, lines=lines, shape=() if second else (len(indices),)))
            found, lines = Derivative(step, "hessian" if second else "jacobian", order)._whole()
            # A listed order names the function's own vertices, which only the first step has.
            order, degree = order if isinstance(order, str) else "auto", degree + 1 + second
            indices = np.column_stack([found.rows if second else indices[found.rows], found.columns])
            kept = indices[:, -1] <= indices[:, -2] if degree > 1 else slice(None)
            program, indices = Program(found.tape, found.outputs[kept]), indices[kept]
        ranked = np.lexsort(indices.T[::-1]) if indices.size else np.arange(len(indices))
        rows = np.arange(len(ranked), dtype=np.int32)
        return (
            DerivativeProgram(program.tape, program.outputs[ranked], rows, np.zeros_like(rows)),
            lines,
            indices[ranked],
        )

    _is_whole = True

    def _whole(self) -> tuple[DerivativeProgram, dict[str, int]]:
        return self._once("tensor", self._climb)[:2]

    def _indices(self) -> np.ndarray:
        return self._once("tensor", self._climb)[2]

    def _make_entries(self) -> Evaluator:
        program = self._whole()[0]
        return Evaluator(PartitionedProgram.split(program, Request("value")), (len(program.outputs), 1), sparse=False)

    def _places(self, rows: np.ndarray, columns: np.ndarray, sparse: bool) -> list[np.ndarray]:
        if sparse:
            return [rows]
        indices, split = self._indices()[rows].astype(np.int64), len(self.shape) - self._degree
        strides = np.array([math.prod(self.shape[k + 1 :]) for k in range(len(self.shape))], np.int64)
        turns = [[*range(split), *turned] for turned in itertools.permutations(range(split, len(self.shape)))]
        places = np.sort([indices[:, turn] @ strides for turn in turns], axis=0)
        places[1:][places[1:] == places[:-1]] = -1
        return list(places)

    def _dense(self, buffers: Buffers) -> np.ndarray:
        entries, points = self._entries(), buffers[VARIABLES]
        values = np.zeros((len(points), entries.size + 1))
        for point, row in zip(points, values, strict=True):
            entries.values({**buffers, VARIABLES: point}, row[:-1])
        return values[:, self._once("sources", self._sources)]

    def _sources(self) -> np.ndarray:
        """For each item of the dense array, the stored entry that it equals, or -1."""
        every = np.indices(self.shape).reshape(len(self.shape), math.prod(self.shape))
        split = len(self.shape) - self._degree
        every[split:] = np.sort(every[split:], axis=0)[::-1]
        sources = np.full(self.shape, -1)
        sources[tuple(self._indices().T)] = np.arange(len(self._indices())) if self.shape else 0
        return sources[tuple(every)].reshape(-1)


def derivative(f: Any, wrt: Any = None, *, degree: int, args: Any = (), order: Any = "auto") -> Derivative:
    """The derivative of any degree, from 0 for `f` itself. It has f's axis, if any, then one for each degree.

    If `f` is a `Derivative`, its degree is raised by `degree`. The other arguments are those of `gradient`.
    """
    if not isinstance(degree, numbers.Integral) or isinstance(degree, bool) or degree < 0:
        raise SchuradError(f"The degree must be a whole number from 0 up, not {degree!r}.")
    degree = int(degree)
    if isinstance(f, Derivative):
        function, degree = f._source(wrt, args), degree + f._degree
    else:
        function = read_function(f, wrt, args)
    if degree > _HIGHEST_DEGREE:
        raise SchuradError(f"The degree can be {_HIGHEST_DEGREE} at most, not {degree}.")
    checked = derivative_order(order, function)
    if (degree, bool(function.shape)) in ((1, True), (2, False)):
        return Derivative(function, "jacobian" if degree == 1 else "hessian", checked)
    return FirstDerivative(function, "gradient", checked) if degree == 1 else Tensor(function, degree, checked)

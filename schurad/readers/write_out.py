"""Write an array graph out entry by entry, once its sizes are fixed. That gives an ordinary scalar `Function`.

The graph is evaluated on traced arrays, so determinants and solves get the pivoting that NumPy code gets.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from schurad.arrays.evaluate import Array, ArrayEvaluation
from schurad.arrays.function import ArrayFunction, lengths
from schurad.arrays.nodes import Node
from schurad.readers.functions_on_tape import function_on_tape
from schurad.readers.tracing.recorder import Recorder
from schurad.tape import operations as ops
from schurad.tape.function import Function, UndefinedDerivative
from schurad.tape.program import Program
from schurad.tape.signature import Argument, Signature
from schurad.tape.tape import ARRAYS, SCALARS, VARIABLES, ZERO
from schurad.tape.undefined import entry, with_undefined
from schurad.tape.user_arrays import entry_names

_MOST_NAMED_ITEMS = 1000  # the items of a larger line get no names


def write_out(function: ArrayFunction, sizes: Mapping[str, int], traced: Signature | None = None) -> Function:
    """`traced` is the signature of the Python function that the graph was traced from, if the result is to keep it."""
    function.check_indices(sizes)
    recorder, inputs, names, arguments = Recorder(), dict(function.constants), list[str](), []
    for v in function.variables:
        shape = lengths(v.shape, sizes)
        items = recorder.read(VARIABLES, len(names), shape)
        inputs[v.data] = _symmetric_part(items) if v.symmetric else items
        names += entry_names(v.data, shape) if traced is None else []
    scalars, buffers = itertools.count(), itertools.count(ARRAYS)
    for v in function.parameters:
        if v.data not in sizes:
            shape = lengths(v.shape, sizes)
            buffer, offset = (next(buffers), 0) if shape else (SCALARS, next(scalars))
            arguments.append(Argument(v.data, shape, buffer, offset, by_axes=True))
            items = recorder.read(buffer, offset, shape)
            inputs[v.data] = recorder.where(np.tri(shape[0], dtype=bool), items.T, items) if v.symmetric else items
    evaluation = _OnTape(recorder, inputs, sizes)
    outputs = recorder.array(evaluation.run([function.root])[0])
    if function.result_name and not outputs.shape:
        evaluation.lines[function.result_name] = int(outputs)
    shape = (outputs.size,) if outputs.shape else ()
    signature = traced or Signature((len(names),), tuple(names), tuple(arguments))
    written = Function(Program(recorder.tape, outputs.ravel()), shape, signature, evaluation.lines)
    if traced:
        return replace(written, shape=outputs.shape)
    # The copy shares equal nodes, as the reader of scalars does.
    return with_undefined(written.on(written.program.copy()), evaluation.undefined)


def _symmetric_part(matrix: Array) -> Array:
    return matrix.recorder.where(np.eye(len(matrix), dtype=bool), matrix, (matrix + matrix.T) * Fraction(1, 2))


class _OnTape(ArrayEvaluation):
    def __init__(self, recorder: Recorder, inputs: Mapping[str, Array], sizes: Mapping[str, int]) -> None:
        super().__init__(inputs, sizes)
        self.recorder, self.lines = recorder, dict[str, int]()
        self.undefined: list[UndefinedDerivative] = []

    def value(self, v: Node) -> Array:
        shape = lengths(v.shape, self.sizes)
        if v.kind not in ("identity", "triangle", "sparse"):
            self.recorder.require_room(math.prod(shape))
        if v.kind == "function" and v.data == "largest":
            return np.max(self.values[v.operands[0]], axis=-1)
        if v.kind == "input" and v.data not in self.inputs and v.data not in self.sizes:  # a function's name
            return v.data
        value = super().value(v)
        if v.kind == "input" and type(value) is np.ndarray:  # a constant
            return self.recorder.real(value)
        if v.kind == "line" and math.prod(shape) <= _MOST_NAMED_ITEMS:
            self.lines.update(
                zip(entry_names(v.data[0], shape), self.recorder.array(value).ravel().tolist(), strict=True)
            )
        return value

    def constant(self, value: Fraction | str | int | np.ndarray) -> Array:
        recorder = self.recorder
        if isinstance(value, str):
            return recorder.wrap(recorder.tape.pi() if value == "pi" else recorder.literal(float(value)))
        if isinstance(value, Fraction):
            return recorder.wrap(recorder.literal(value))
        items = np.asarray(value).astype(int)  # whole numbers, which stay exact
        distinct, places = np.unique(items, return_inverse=True) if items.any() else ([0], items)
        return recorder.wrap(
            np.array([recorder.literal(Fraction(int(k))) for k in distinct], np.int32)[places.reshape(items.shape)]
        )

    def elementwise(self, op: int, operands: list[Array]) -> Array:
        if op == ops.UNDEFINED:
            import sympy

            argument, name = operands
            index = entry(self.undefined, sympy.Function(name.rstrip("'")), (name.count("'"),))
            operands = [self.recorder.record(ops.PACK, ZERO, self.recorder.nodes(argument)), index]
        return self.recorder.real(self.recorder.record(op, *map(self.recorder.nodes, operands)))

    def contract(self, subscripts: str, operands: list[Array]) -> Array:
        return np.einsum(subscripts, *map(self.recorder.real, operands))

    def add_at(self, total: Array, where: tuple[Any, ...], value: Array, is_basic: bool) -> None:
        """Unlike the tracer's own addition, this does not record the additions of 0."""
        nodes = total.nodes.reshape(-1)
        places, items = np.broadcast_arrays(
            np.arange(nodes.size).reshape(total.shape)[where], self.recorder.array(value)
        )
        touched, groups = np.unique(places, return_inverse=True)
        groups, items = np.append(np.arange(len(touched)), groups), np.append(nodes[touched], items)
        order = np.argsort(groups, kind="stable")
        nodes[touched] = self.recorder.fold(ops.ADD, items[order].astype(np.int32), groups[order], len(touched))

    def function(self, name: str, operands: list[Array]) -> Array:
        return function_on_tape(name, operands)

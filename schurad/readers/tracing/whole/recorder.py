"""The recorder that builds an array graph, and the table of the NumPy functions that it follows.

It imports the modules that fill the tables for a tape, because those entries must be there before they get variants.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from schurad.arrays import graph
from schurad.arrays.evaluate import Array, ArrayEvaluation
from schurad.arrays.nodes import Node, below
from schurad.arrays.rearrange import as_view, broadcast_to, concatenated, fixed_shape, lengths_of, reshaped
from schurad.native.memory import most_items
from schurad.readers.tracing import filling, indices, linalg, products, reductions, shapes  # noqa: F401
from schurad.readers.tracing.course import Calculation, Course, PointValues, Question, are_true
from schurad.readers.tracing.foreign import REMEDY, refuse_masked
from schurad.readers.tracing.memory import ALWAYS_FITS
from schurad.readers.tracing.recorder import NUMBERS, Recorder
from schurad.readers.tracing.registry import (
    FUNCTIONS,
    UFUNCS,
    ArrayValue,
    Implementation,
    TooLarge,
    by_recorder,
    refusal,
    unsupported,
)
from schurad.readers.tracing.values import Traced, has_foreign, is_boolean, is_foreign
from schurad.readers.tracing.whole.constants import Constants, number
from schurad.readers.tracing.whole.values import WholeArray, WholeScalar
from schurad.tape import operations as ops
from schurad.tape.tape import ZERO
from schurad.tape.user_arrays import real_array

_BYTES_PER_ITEM = 32  # of the largest array, which is needed along with its adjoint and its partial derivatives
_MOST_STEPS = 3000  # that are recorded. A longer function is a Python loop over items, which suits a tape

# The entries of the tables that work on whole arrays. Those listed here are written in terms of other functions.
FOLLOWED = set(
    "all allclose amax amin any around array array_equal asanyarray asarray astype average clip convolve copyto "
    "corrcoef correlate count_nonzero cov cross cumprod cumsum cumulative_prod cumulative_sum diff dot ediff1d "
    "empty empty_like fix full gradient i0 imag inner isclose isneginf isposinf linalg.cross linalg.matrix_norm "
    "linalg.matrix_power linalg.multi_dot linalg.norm linalg.outer linalg.trace linalg.vector_norm linspace "
    "logspace max mean min nan_to_num nancumprod nancumsum nanmax nanmean nanmin nanprod nanstd nansum nanvar "
    "ones_like outer polyadd polyder polyint polysub polyval prod ptp putmask real real_if_close round select sinc "
    "std sum trace trapezoid vander var vdot where zeros_like".split()
)
FOLLOWED.update(indices.DECIDING.split(), indices.OF_MASKS.split(), "fft.fft fft.ifft fft.rfft linalg.cond".split())
# Of truth values, these give floats in at most some versions of NumPy.
_KEEPING_TRUTH = ("ceil", "fix", "floor", "nan_to_num", "polyadd", "polysub", "polyval", "trunc")


class _ArrayValues(ArrayEvaluation):
    """The values of nodes at one point. They are kept, since later ones are computed from them."""

    def __init__(
        self, constants: Constants, places: Mapping[Node, tuple[int, int]], buffers: Mapping[int, np.ndarray]
    ) -> None:
        super().__init__(constants.values, {})
        self._places, self._buffers = places, buffers

    def value(self, v: Node) -> Array:
        if v not in self._places:
            return super().value(v)
        buffer, start = self._places[v]
        return self._buffers[buffer][start : start + math.prod(lengths_of(v))].reshape(lengths_of(v))[()]

    def of(self, nodes: Node) -> np.ndarray:
        with np.errstate(all="ignore"):
            for v in below([nodes], lambda u: () if u in self.values else u.operands):
                if v not in self.values:
                    self.values[v] = self.value(v)
        return np.asarray(self.values[nodes])


class ArrayRecorder(Recorder):
    """Here "nodes" means one node of the array graph."""

    def __init__(self, course: Course, constants: Constants) -> None:
        self.constants, self._steps = constants, 0
        self.inputs: dict[Node, tuple[int, int]] = {}  # the variable and the parameters, with their buffers and offsets
        super().__init__(course)

    def _evaluator(self) -> Callable[[Mapping[int, np.ndarray]], PointValues]:
        return functools.partial(_ArrayValues, self.constants, self.inputs)

    def decide(self, value: ArrayValue, question: Question = are_true) -> np.ndarray:
        answer = super().decide(value, question)
        if self.course.is_narrow:
            raise unsupported("A branch that holds only at or very near this point, among dense linear algebra,")
        return answer

    def compute(self, function: Calculation, *operands: ArrayValue) -> list[ArrayValue]:
        results = []
        for buffer, _, shape in self.course.compute(function, list(map(self.nodes, operands)), False).places:
            v = graph.named_input(self.constants.new_name(), fixed_shape((math.prod(shape),)))
            self.inputs[v] = buffer, 0
            results.append(self.wrap(reshaped(v, shape)))
        return results

    def twin(self, items: np.ndarray) -> ArrayValue:
        return WholeArray(self, self.nodes(items), False)

    def varies(self, value: ArrayValue) -> bool:
        return next(iter(self.inputs)) in below([self.nodes(value)])

    def is_whole_number(self, value: ArrayValue) -> bool:
        return False

    def perform(
        self,
        name: str,
        function: Callable[..., ArrayValue],
        arguments: tuple[ArrayValue, ...],
        options: dict[str, Any],
        implementation: Callable[[], ArrayValue],
    ) -> ArrayValue:
        ufunc, _, method = name.partition(".")
        if not (
            (ufunc in UFUNCS and method in ("", "outer")) or {name.removeprefix("numpy."), f".{method}"} & FOLLOWED
        ):
            raise unsupported(f"{name}, in a function with dense linear algebra,")
        if name.removeprefix("numpy.") in _KEEPING_TRUTH and any(map(is_boolean, arguments)):
            raise unsupported(f"{name} of truth values", "Multiply them by 1.0 first.")
        if has_foreign([*arguments, *options.values()]):
            raise refusal(REMEDY)
        return implementation()

    def require_room(self, count: float) -> None:
        """A node takes no more memory for having many items."""

    def literal(self, value: float | Fraction) -> Any:
        return number(value)

    def nodes(self, value: ArrayValue) -> Node:
        if isinstance(value, Traced):
            return super().nodes(value)
        if type(value) in NUMBERS or type(value) is Fraction:
            return number(value)
        if isinstance(value, list | tuple) and not all(type(item) in NUMBERS for item in value):
            return self._stacked(value)
        refuse_masked(value)
        if is_foreign(value) or hasattr(value, "tocsr"):
            raise refusal(REMEDY)
        items = np.asarray(value)
        if not items.size:
            raise unsupported("An array without items")
        if items.dtype == object and (items.ndim or items.item() is not value):
            return reshaped(self._stacked(items.ravel().tolist()), items.shape)
        if items.dtype.kind == "f" and items.itemsize < 8:
            self.round_to(items.dtype)
        return self.constants.dense(items if items.dtype.kind in "biuf" else real_array(value, "A constant"))

    def _stacked(self, values: Any) -> Node:
        self._count(len(values))
        return concatenated([reshaped(v, (1, *lengths_of(v))) for v in map(self.nodes, values)], 0)

    def _count(self, steps: int) -> None:
        self._steps += steps
        if self._steps > _MOST_STEPS:
            raise unsupported(f"A function with dense linear algebra and over {_MOST_STEPS:,} steps", "Vectorise it.")

    def array(self, value: ArrayValue) -> np.ndarray:
        raise unsupported("This operation, in a function with dense linear algebra,")

    def wrap(self, nodes: Node, boolean: bool = False) -> ArrayValue:
        self._count(1)
        items = math.prod(lengths_of(nodes))
        if items > ALWAYS_FITS and not as_view(nodes) and items > most_items(_BYTES_PER_ITEM, _BYTES_PER_ITEM):
            raise refusal(
                f"The function is too large to trace: an array in it has {items:,} items. Make it smaller.", TooLarge
            )
        return (WholeArray if nodes.shape else WholeScalar)(self, nodes, boolean)

    view = wrap

    def record(self, op: int, a: ArrayValue, b: ArrayValue = ZERO, c: ArrayValue = None) -> ArrayValue:
        operands = [v if type(v) is Node else number(0) for v in (a, b, c)[: ops.TABLE[op].arity]]
        for k, v in enumerate(operands[: ops.CONDITIONS.get(op, 0)]):
            if v.kind != "map" or v.data not in ops.TRUTH_VALUED:  # the table's rules need a comparison here
                operands[k] = graph.elementwise(ops.NOT_EQUAL, v, number(0))
        lengths = np.broadcast_shapes(*map(lengths_of, operands))
        operands = [broadcast_to(v, lengths) if v.shape else v for v in operands]
        return self.wrap(graph.elementwise(op, *operands), op in ops.TRUTH_VALUED)


def on_whole_arrays(names: str, table: dict[str, Implementation] = FUNCTIONS) -> Callable[[Implementation], Any]:
    """Register the decorated function as what these entries of a table do when an `ArrayRecorder` is given.

    If the table lacks a name, only whole arrays can follow that function, and the tracer of items hands over.
    """

    def register(function: Implementation) -> Implementation:
        for name in names.split():
            table[name] = dispatcher = by_recorder(table.get(name) or functools.partial(_hand_over, name))
            dispatcher.variants[ArrayRecorder] = function
            FOLLOWED.add(name if table is FUNCTIONS or table is UFUNCS else f".{name}")
        return function

    return register


def _hand_over(name: str, recorder: Recorder, *arguments: object, **options: object) -> None:
    recorder.prefer_arrays(is_needed=True)
    raise unsupported(f"numpy.{name}, entry by entry,", "Use gradient, jacobian or hessian, with the default order.")

"""The recorder of one run of the user's function. It owns the tape, and converts between values and nodes."""

from __future__ import annotations

import functools
import math
import weakref
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from schurad.native.kernels import view
from schurad.readers.tracing.course import Calculation, Course, PointValues, Question, are_true
from schurad.readers.tracing.evaluation import NodeValues
from schurad.readers.tracing.foreign import follow, refuse_masked
from schurad.readers.tracing.layout import in_order_of, in_ufunc_order, like_numpy
from schurad.readers.tracing.memory import ALWAYS_FITS, MOVED, SMALLER, most_nodes, without_repeats
from schurad.readers.tracing.registry import (
    UFUNCS,
    ArrayValue,
    NeedsObjects,
    PrefersArrays,
    TooLarge,
    refusal,
    refusals,
)
from schurad.readers.tracing.values import Traced, TracedArray, TracedScalar, has_foreign, holds_traced, is_boolean
from schurad.tape import operations as ops
from schurad.tape.program import Program
from schurad.tape.signature import real_array
from schurad.tape.special import LARGEST_INTEGER_POWER
from schurad.tape.tape import VARIABLES, ZERO, Tape

MAX, MIN = ops.BY_NAME["max"].code, ops.BY_NAME["min"].code
# What NumPy does in place of an operation when all operands are truth values. None means that it raises an error.
_ON_BOOLEANS = {ops.ADD: ops.OR, ops.MUL: ops.AND, MAX: ops.OR, MIN: ops.AND, ops.SUB: None, ops.NEG: None}
_GIVING_WHOLE_NUMBERS = [*ops.TRUTH_VALUED, ops.BY_NAME["floor"].code, ops.BY_NAME["sign"].code]
_KEEPING_WHOLE_NUMBERS = [ops.ADD, ops.SUB, ops.MUL, ops.NEG, ops.WHERE, MAX, MIN, ops.BY_NAME["abs"].code]
_A_CONSTANT = "A constant of the function"
_CALLING_BACK = ("numpy.apply_along_axis", "numpy.piecewise")  # they run the user's code, so NumPy is not asked again
NUMBERS = frozenset({int, float, bool, np.float64, np.int64})
LARGE_STEP = 4000  # nodes. No smaller step is worth a second trace, by whole arrays
LONG_SUM, _WIDE_SUM = 200, 12  # the items of one sum, and of each of many, that may make a Hessian dense
_SHORT_SUM, _MANY_STEPS = 5, 3  # products with sums of so many items count, once they make up so many large steps
_DEEPEST_SUM = 12  # the additions and scalings through which a long sum is followed
_SHORTEST_BLOCK = 12  # fewer nodes are evaluated faster one by one than as an array


class Recorder:
    """Writes arithmetic onto `tape`. Throughout, "nodes" means one node as an int, or an integer array of them."""

    def __init__(
        self, course: Course | None = None, outranks_pandas: bool = True, large_step: float | None = None
    ) -> None:
        """Only the recorder of a user's function has a `course`, and so can branch."""
        self.tape = Tape()
        # A step of more nodes hands over to whole arrays. With ∞, only one that needs them does, and with None none.
        self.large_step = large_step
        self._long_sums: list[np.ndarray] = []
        self._small_products = 0  # the multiplications in products of small matrices
        self.outranks_pandas = outranks_pandas  # if not, `series * x[0]` is pandas' own Series of traced scalars
        self._is_in_numpy_call = False
        self.literals: dict[float | Fraction, int] = {}
        # Each array of objects that np.asarray has made from a traced array, with the nodes that it is a copy of.
        self.loans: list[tuple[weakref.ref[np.ndarray], np.ndarray]] = []
        # What the guard needs to know.
        self.met_foreign = False  # see `foreign.py`
        self.has_unset_items = False  # they are NaN here, and any number in NumPy
        self.rounding = 0.0  # the epsilon of the coarsest type below float64 in which NumPy may compute something
        self.blocks: list[tuple[int, int]] = []  # the first node and the end of each long run that one call appended
        self.doubts: list[tuple[np.ndarray, Callable[[np.ndarray], object]]] = []  # see `doubt`
        self.course = course or Course({VARIABLES: np.empty(0)}, 0)
        self.course.evaluate, self.course.is_open = self._evaluator(), course is not None

    def _evaluator(self) -> Callable[[Mapping[int, np.ndarray]], PointValues]:
        return functools.partial(NodeValues, self.tape, self.blocks)

    @functools.cached_property
    def _most_nodes(self) -> int:
        return most_nodes()

    @functools.cached_property
    def random(self) -> np.random.Generator:
        """The source of the samples on which operations of foreign arrays are tried."""
        return np.random.default_rng(0)

    def perform(
        self,
        name: str,
        function: Callable[..., ArrayValue],
        arguments: tuple[ArrayValue, ...],
        options: dict[str, Any],
        implementation: Callable[[], ArrayValue],
    ) -> ArrayValue:
        """Trace the user's call of a NumPy function or an operator, with what all implementations have in common."""
        if self._is_in_numpy_call:  # an implementation has made this call
            return implementation()
        if has_foreign(arguments) or (options and has_foreign(list(options.values()))):
            return follow(self, name, function, arguments, options)
        if name in _CALLING_BACK:
            return implementation()
        self._is_in_numpy_call = True
        try:
            result = implementation()
        finally:
            self._is_in_numpy_call = False
        if type(result) is TracedScalar and not any(map(is_boolean, arguments)):
            return result
        return like_numpy(self, name in UFUNCS, function, arguments, options, result)

    def prefer_arrays(self, is_needed: bool = False) -> None:
        """End this trace in favour of one by whole arrays, if that is allowed. `is_needed` if a tape cannot go on."""
        if self.large_step is not None and (is_needed or self.large_step < math.inf):
            refusals.get([]).append(signal := PrefersArrays())
            raise signal

    def has_long_sum_in_curve(self) -> bool:
        """Say whether a long sum enters a nonlinear operation, which makes a dense Hessian of a short tape."""
        if not self._long_sums:
            return False
        sums = np.concatenate(self._long_sums)
        first = int(sums.min())
        op, a, b = (view(field)[first : self.tape.size] for field in (self.tape.op, self.tape.a, self.tape.b))
        has_sum = np.zeros(self.tape.size, bool)
        has_sum[sums] = True
        later = np.flatnonzero(op >= ops.UNARY)
        for _ in range(_DEEPEST_SUM):
            in_a, in_b = has_sum[a[later]], has_sum[b[later]]
            if not len(users := later[in_a | in_b]):
                break
            in_a, in_b, codes = has_sum[a[users]], has_sum[b[users]], op[users]
            other_is_leaf = view(self.tape.op)[np.where(in_a, b[users], a[users])] < ops.UNARY
            is_scaling = other_is_leaf & ((codes == ops.MUL) | ((codes == ops.DIV) & ~in_b))
            if not (is_scaling | np.isin(codes, (ops.ADD, ops.SUB, ops.NEG))).all():
                return True
            has_sum[first + users] = True
            later = later[(later > users[0]) & ~has_sum[first + later]]
        return False

    def require_room(self, count: float) -> None:
        """Refuse the function if `count` more nodes cannot fit. Call this before making any array of that length."""
        if self.large_step is not None and count > self.large_step:
            self.prefer_arrays()
        if (total := self.tape.size + count) > ALWAYS_FITS and total > self._most_nodes:
            raise refusal(
                f"The function is too large to trace: it needs {total:,.0f} operations or more, and there is room for "
                f"{self._most_nodes:,}. {SMALLER}",
                TooLarge,
            )

    def doubt(self, nodes: ArrayValue, condition: Callable[[np.ndarray], object]) -> None:
        """Note that NumPy may rightly give another result, at a point where these nodes' values meet the condition."""
        self.doubts.append((np.array(nodes), condition))

    def doubt_unless_finite(self, nodes: ArrayValue) -> None:
        self.doubt(nodes, lambda values: not np.isfinite(values).all())

    def literal(self, value: float | Fraction) -> int:
        """Return the node of a number."""
        v = self.literals.get(value) if value else None  # zeros are not looked up, since 0.0 == -0.0
        if v is None:
            v = self.literals[value] = self.tape.literal(value if type(value) is Fraction else float(value))
        return v

    def nodes(self, value: ArrayValue) -> ArrayValue:
        """Return the nodes of anything that NumPy takes as an array. Those of a traced array are not copied."""
        if isinstance(value, Traced):
            if value.recorder is not self:
                raise refusal(
                    "This value was traced in another call. Do not keep traced values between calls, or take one "
                    "derivative inside the function of another."
                )
            return value.nodes
        if type(value) in NUMBERS or type(value) is Fraction:
            return self.literal(value)
        if isinstance(value, list | tuple) and not all(type(item) in NUMBERS for item in value):
            return np.array([self.nodes(item) for item in value], np.int32)
        if hasattr(value, "tocsr"):
            raise refusal("A sparse matrix can only multiply a traced array, as A @ x or x @ A.")
        refuse_masked(value)
        items = np.asarray(value)
        if items.dtype == object and (items.ndim or items.item() is not value):
            return in_order_of(items, self.array(items.ravel().tolist()).reshape(items.shape))
        if items.dtype.kind == "f" and items.itemsize < 8:
            self.round_to(items.dtype)
        distinct = without_repeats(items)
        self.require_room(distinct.size * MOVED)
        if items.dtype == bool:
            nodes = distinct.astype(np.int32)  # the nodes ZERO and ONE, by which a mask is known to be constant
        else:
            nodes = self._constants(real_array(distinct if items.dtype.kind in "iuf" else value, _A_CONSTANT))
        return in_order_of(items, nodes) if nodes.shape == items.shape else np.broadcast_to(nodes, items.shape)

    def round_to(self, dtype: np.dtype) -> None:
        """Note that NumPy may compute some part of the function in this type."""
        self.rounding = max(self.rounding, float(np.finfo(dtype).eps))

    def _constants(self, array: np.ndarray) -> np.ndarray:
        """Append a node for each number. A FLOAT node holds the two halves of its bits, and +0.0 is the node ZERO."""
        bits = array.reshape(-1).view(np.int64)
        if array.size and (bits == bits[0]).all():
            return np.full(array.shape, self.literal(array.item(0)), np.int32)
        nodes, needed = np.zeros(array.size, np.int32), slice(None) if bits.all() else bits != 0
        halves = bits[needed].view("<i4")
        nodes[needed] = self.append(ops.FLOAT, halves[::2], halves[1::2])
        return nodes.reshape(array.shape)

    def array(self, value: ArrayValue) -> np.ndarray:
        """Return the nodes of a value as an array, even if it is a scalar."""
        return np.asarray(self.nodes(value), np.int32)

    def wrap(self, nodes: ArrayValue, boolean: bool = False) -> ArrayValue:
        """Make the traced value for a computed result. As in NumPy, a result without axes is a scalar."""
        if type(nodes) is np.ndarray and nodes.ndim:
            return TracedArray(self, nodes, boolean)
        return TracedScalar(self, int(nodes), boolean)

    def view(self, nodes: ArrayValue, boolean: bool = False) -> ArrayValue:
        """Make the traced value for the result of indexing or reshaping. An array without axes stays an array."""
        return TracedArray(self, nodes, boolean) if type(nodes) is np.ndarray else self.wrap(nodes, boolean)

    def lift(self, value: ArrayValue) -> ArrayValue:
        """Return a traced value as it is, and convert anything else into one."""
        nodes = self.nodes(value)
        return value if isinstance(value, Traced) else self.wrap(nodes, is_boolean(value))

    def real(self, value: ArrayValue) -> ArrayValue:
        """Convert to a traced number or array of numbers. Truth values become 0 and 1."""
        return self.wrap(self.nodes(value))

    def real_or_plain(self, value: ArrayValue) -> ArrayValue:
        """Do what `real` does if the value holds a traced one. Anything else becomes a plain array."""
        return self.real(value) if holds_traced(value) else np.asarray(value)

    def truth(self, value: ArrayValue) -> ArrayValue:
        """Convert to traced truth values. A number is true if it is not 0."""
        if is_boolean(value):
            return self.lift(value)
        if holds_traced(value):
            return self.record(ops.NOT_EQUAL, self.nodes(value))
        refuse_masked(value)
        return self.lift(real_array(value, _A_CONSTANT) != 0)

    def append(self, op: int, a: ArrayValue, b: ArrayValue = ZERO, c: ArrayValue = None) -> np.ndarray:
        """Append an operation on the nodes a, b and c, with broadcasting, and return the new nodes."""
        self.require_room(np.broadcast(a, b, c).size)
        nodes = self.tape.append(op, a, b, c)
        self._note_block(self.tape.size - nodes.size)
        return nodes

    def _note_block(self, start: int) -> None:
        if self.tape.size - start >= _SHORTEST_BLOCK:
            self.blocks.append((start, self.tape.size))

    def record(self, op: int, a: ArrayValue, b: ArrayValue = ZERO, c: ArrayValue = None) -> ArrayValue:
        """Append an operation on the nodes a, b and c, and return its traced result."""
        if type(a) is int and type(b) is int and c is None:  # the fast path for the scalars of a Python loop
            tape = self.tape
            v = tape.size
            if v == tape.capacity:
                tape.reserve_unshared(1)
            tape.op[v], tape.a[v], tape.b[v], tape.size = op, a, b, v + 1
            return TracedScalar(self, v, op in ops.TRUTH_VALUED)
        nodes = self.append(op, a, b, c)
        if nodes.ndim > 1 and nodes.size:
            nodes = in_ufunc_order(nodes, [side for side in (a, b, c) if np.ndim(side) > 1])
        return self.wrap(nodes, op in ops.TRUTH_VALUED)

    def apply(self, op: int, *operands: ArrayValue) -> ArrayValue:
        """Apply an operation of the table to any values, with NumPy's rules for truth values."""
        if op in _ON_BOOLEANS and all(map(is_boolean, operands)):
            if _ON_BOOLEANS[op] is None:
                raise refusal("NumPy does not subtract or negate truth values. Use ~ or multiply by 1.0 first.")
            if op == ops.ADD and not any(map(np.ndim, operands)):  # NumPy may be summing an array of objects
                raise refusal("Adding two truth values may mean `or`, or a count. Write a | b, or 1.0*a + b.")
            op = _ON_BOOLEANS[op] or op
        if op == ops.POW and type(p := operands[1]) in NUMBERS:
            if p == 2:
                return self.record(ops.SQUARE, self.nodes(operands[0]))
            op = ops.POWI if -LARGEST_INTEGER_POWER <= p <= LARGEST_INTEGER_POWER and p == int(p) else op
        if count := ops.CONDITIONS.get(op):
            operands = (*map(self.truth, operands[:count]), *operands[count:])
        return self.record(op, *map(self.nodes, operands))

    def where(self, condition: ArrayValue, a: ArrayValue, b: ArrayValue) -> ArrayValue:
        """Trace np.where. A constant condition only chooses among nodes, and records nothing."""
        condition = self.truth(condition)
        if (known := condition.known()) is not None:
            self.require_room(np.broadcast(known, a_nodes := self.array(a), b_nodes := self.array(b)).size * MOVED)
            return self.wrap(np.where(known, a_nodes, b_nodes), is_boolean([a, b]))
        return self.wrap(self.apply(ops.WHERE, condition, a, b).nodes, is_boolean([a, b]))

    def fold(
        self, op: int, nodes: np.ndarray, groups: np.ndarray, count: int, neutral: int | None = ZERO
    ) -> np.ndarray:
        """Combine the nodes of each group by `op`, from left to right, and return a node for each of `count` groups.

        `groups` is sorted, and gives the group of each node. Nodes that are the `neutral` element are skipped.
        """
        if neutral is not None and not (needed := nodes != neutral).all():
            nodes, groups = nodes[needed], groups[needed]
        self.require_room(len(nodes) - count)
        if count > 1 and len(nodes) > max(LARGE_STEP, _WIDE_SUM * count):  # as in a product with a dense matrix
            self.prefer_arrays()
        if count > 1 and len(nodes) >= max(LONG_SUM, _SHORT_SUM * count):  # as in a loop over small matrices
            self._small_products += len(nodes)
            if self._small_products > _MANY_STEPS * (self.large_step or math.inf):
                self.prefer_arrays()
        start = self.tape.size
        results = self.tape.fold(op, nodes, groups, count, neutral or ZERO)
        self._note_block(start)
        if (self.large_step or math.inf) < math.inf and len(nodes) >= LONG_SUM * count > 0:
            self._long_sums.append(results)
        return results

    def _as_they_are_now(self, value: ArrayValue) -> ArrayValue:
        """Return the nodes of a value, so that later writes to it do not change them."""
        return nodes.copy() if type(nodes := self.nodes(value)) is np.ndarray else nodes

    def decide(self, value: ArrayValue, question: Question = are_true) -> np.ndarray:
        """Return the answer to a question about the value's numbers at the point. The trace holds while that does."""
        return self.course.decide(self, self._as_they_are_now(value), question)

    def compute(self, function: Calculation, *operands: ArrayValue) -> list[ArrayValue]:
        """Run a function on the operands' numbers, now and at every later point. Its results have no derivatives."""
        computation = self.course.compute(function, list(map(self._as_they_are_now, operands)), shares_buffer=True)
        return [self.read(*place) for place in computation.places]

    def read(self, buffer: int, offset: int, shape: tuple[int, ...]) -> ArrayValue:
        """Return the traced value whose items stand in a buffer, from this offset on."""
        self.require_room(count := math.prod(shape))
        return self.wrap(self.append(ops.INPUT, buffer, np.arange(offset, offset + count).reshape(shape)))

    def twin(self, items: np.ndarray) -> ArrayValue:
        """Return a traced array that has these numbers, in the same order in memory, and can be written to."""
        nodes = np.empty_like(items, np.int32)
        nodes[...] = self.nodes(items)
        return self.view(nodes)

    def varies(self, value: ArrayValue) -> bool:
        """Say whether the value depends on the variables."""
        return Program(self.tape, self.array(value).ravel()).varies()

    def is_whole_number(self, value: ArrayValue) -> bool:
        """Say whether the items are whole numbers at every point, as counts and rounded numbers are."""
        op = view(self.tape.op)[: self.tape.size]
        is_rounded = np.isin(op, _GIVING_WHOLE_NUMBERS)
        is_used = Program(self.tape, self.array(value).ravel()).uses(np.flatnonzero(is_rounded)) > 0
        others = np.flatnonzero(is_used & ~is_rounded & ~np.isin(op, _KEEPING_WHOLE_NUMBERS))
        return bool((op[others] < ops.INPUT).all() and not (self.tape.floats(others) % 1).any())

    def before_writing(self, nodes: np.ndarray) -> None:
        """Refuse a write to these nodes while np.asarray's copy of them is still in use."""
        self.loans = [(items, lent) for items, lent in self.loans if items() is not None]
        if any(np.may_share_memory(lent, nodes) for _, lent in self.loans):
            message = "This array went through np.asarray, whose result would miss the write. Leave np.asarray out."
            raise refusal(message, NeedsObjects)

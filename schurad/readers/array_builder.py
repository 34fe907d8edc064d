"""Build a function of vectors and matrices. The readers of formula text and of SymPy share this."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from schurad.arrays import graph, operations
from schurad.arrays.function import ArrayFunction, Requirement
from schurad.arrays.nodes import Node
from schurad.arrays.operations import Array, Loop, Misfit, constant, elementwise
from schurad.arrays.sizes import Shape, Size
from schurad.errors import SchuradError, listing, suggestion, warn
from schurad.readers.names import Builder, natural
from schurad.tape import operations as ops


class Slice(NamedTuple):
    start: Array | None
    stop: Array | None
    step: int = 1


class Range(NamedTuple):
    """A loop with the value of its index. If the limits vary, it runs further, and `mask` says which turns count."""

    loop: Loop
    value: Array
    mask: Array | None


class ArrayBuilder(Builder):
    """A `Builder` whose integers are not nodes of a tape, but positions in the list `arrays`."""

    def __init__(self) -> None:
        super().__init__()
        self.arrays = [constant(0), constant(1)]
        self.integers: dict[str, None] = {}  # the names that serve as sizes or as indices
        self.requirements: list[Requirement] = []
        self._functions: dict[str, None] = {}  # the undefined ones that are called
        self._loop_numbers = itertools.count()

    def keep(self, array: Array) -> int:
        self.arrays.append(array)
        return len(self.arrays) - 1

    def name(self, name: str) -> int:
        if name not in self.free:
            self.free[name] = self.keep(Array(graph.named_input(name), whole=Size.of(name)))
        return self.free[name]

    def declare(self, name: str, shape: Shape, symmetric: bool = False, is_row: bool = False) -> int:
        self.free[name] = self.keep(Array(graph.named_input(name, shape, symmetric), is_row=is_row))
        return self.free[name]

    def number(self, value: Fraction | float) -> int:
        if isinstance(value, float) and not math.isfinite(value):
            return self.keep(Array(graph.number(repr(value))))
        super().number(value)  # which refuses one that is too large
        return int(value) if value in (0, 1) else self.keep(constant(Fraction(str(value))))

    def pi(self) -> int:
        return self.keep(Array(graph.number("pi")))

    def apply(self, op: int, *operands: int) -> int:
        arrays = [self.arrays[k] for k in operands]
        conditions = [self.truth(array) for array in arrays[: ops.CONDITIONS.get(op, 0)]]
        return self.keep(elementwise(op, *conditions, *arrays[len(conditions) :]))

    def undefined_call(self, name: str, operands: Sequence[int]) -> int:
        """The map's second operand is an input with the function's name, primes included."""
        if len(operands) != 1:
            raise Misfit(f"in a formula with arrays, {name} takes one argument, and acts on each of its entries.")
        self._functions[name.rstrip("'")] = None
        return self.keep(elementwise(ops.UNDEFINED, self.arrays[operands[0]], Array(graph.named_input(name))))

    @staticmethod
    def truth(array: Array) -> Array:
        inner = array.node.operands[0] if array.node.kind == "line" else array.node
        is_truth = inner.kind == "map" and inner.data in ops.TRUTH_VALUED
        return array if is_truth else elementwise(ops.NOT_EQUAL, array, constant(0))

    def whole(self, array: Array, what: str) -> Size:
        """Return a value as a whole number. The names in it are whole numbers from now on."""
        if array.whole is None:
            raise Misfit(f"{what} must be a whole number, or be made of sizes and indices with +, - and *.")
        self.integers |= dict.fromkeys(name for name in sorted(array.whole.names) if name[0] != "@")
        return array.whole

    def size(self, array: Array) -> Size:
        if (size := self.whole(array, "a size")).sign == -1 or array.loops:
            raise Misfit("a size cannot be negative, or change within a sum.")
        return size

    def range(self, start: Array, stop: Array, step: int = 1, is_wide: bool = False) -> Range:
        """With `is_wide`, a range whose limits vary runs from 0 and not 1, and up to n and not n - 1."""
        first, end = self.whole(start, "a limit"), self.whole(stop, "a limit")
        outer = operations.loops_of(start, stop)
        varies = any(loop.symbol in (end - first).symbols for loop in outer)
        if varies:
            first, end = _extreme(first, outer, -1), _extreme(end, outer, 1)
            if is_wide:
                first, end = Size() if first.number == 1 else first, end + (end + 1 in (o.length for o in outer))
        loop = Loop(next(self._loop_numbers), _count(first, end, step))
        index = operations.counter(loop)
        index = index if step == 1 else elementwise(ops.MUL, constant(step), index)
        if first != Size():
            index = elementwise(ops.ADD, index, operations.size_value(first) if varies else start)
        if not varies:
            return Range(loop, index, None)
        if step != 1:
            raise Misfit("a range whose length varies cannot have a step.")
        limits = [(ops.LESS_EQUAL, start, index)] * (first != start.whole) + [(ops.LESS, index, stop)] * (
            end != stop.whole
        )
        masks = [elementwise(*limit) for limit in limits]
        return Range(loop, index, masks[0] if len(masks) == 1 else elementwise(ops.AND, *masks))

    def masked(self, array: Array, mask: Array | None) -> Array:
        return array if mask is None else elementwise(ops.WHERE, self.truth(mask), array, constant(0))

    def index(self, array: Array, subscripts: Sequence[Array | Slice], place: str) -> Array:
        """Index or slice an array. `place` names the spot, for an error that shows only once the sizes are known."""
        if len(subscripts) > array.rank:
            raise Misfit(f"this is {array}, which takes {'one index' if array.rank == 1 else 'two indices at most'}.")
        subscripts = [*subscripts, Slice(None, None)][: array.rank]
        parts = [a for s in subscripts for a in (s[:2] if isinstance(s, Slice) else [s]) if a is not None]
        loops, cuts = operations.loops_of(*parts), []
        for subscript, length in zip(subscripts, array.shape, strict=True):
            if isinstance(subscript, Slice):
                start, stop = (
                    default if end is None else self._from_either_end(end, length)
                    for end, default in ((subscript.start, Size()), (subscript.stop, length))
                )
                if any(loop.symbol in (stop - start).symbols for loop in loops):
                    raise Misfit("the length of this slice changes within the sum. Write an inner sum over its items.")
                count, step, last = _count(start, stop, subscript.step), subscript.step, stop - 1
            else:
                start = last = self._from_either_end(subscript, length)
                count, step = None, 1
            turns = (*(loop.length for loop in loops), *([] if count is None else [count]))
            lowest, highest = _extreme(start, loops, -1), _extreme(last, loops, 1)
            for margin, end in ((lowest, lowest), (length - highest - 1, highest)):
                self._require(
                    margin, turns, f"the index reaches {end}, but this axis runs from 0 to {length - 1}.", place
                )
            cuts.append(operations.Cut(start, count, step))
        return operations.picked(array, cuts, loops)

    def _from_either_end(self, index: Array, length: Size) -> Size:
        value = self.whole(index, "an index")
        return length + value if (value.number or 0) < 0 else value

    def _require(self, margin: Size, turns: tuple[Size, ...], message: str, place: str) -> None:
        if margin.sign == -1 and margin.names <= self._shaped() and all(count.sign == 1 for count in turns):
            raise Misfit(f"{message} Indices start at 0, and only a plain number such as -1 counts from the end.")
        if margin.number is None or margin.number < 0:
            self.requirements.append(Requirement(margin, turns, f"{place}, {message}"))

    def _shaped(self) -> set[str]:
        """Return the names on which the shapes of the inputs depend."""
        return {name for k in self.free.values() for size in self.arrays[k].shape for name in size.names}

    def function(
        self,
        result: Array,
        variables: Sequence[str] | None,
        lines: Sequence[Node] = (),
        symbols: Mapping[str, object] | None = None,
    ) -> ArrayFunction:
        """Make the function. Names that are not among `variables` become parameters; None makes them all variables."""
        names = sorted(self.free.keys() - self.integers.keys(), key=natural)
        for name in variables or ():
            if name in self.integers:
                raise SchuradError(f"{name} is a size or an index, and so cannot be a variable.")
            if name not in self.free:
                hint = suggestion(name, names)
                warn(
                    f"The formula does not have the variable '{name}', so those derivatives are 0.{hint} "
                    f"Its names are: {listing(names)}."
                )
        chosen = names if variables is None else variables
        others = sorted({*names, *(self.integers.keys() - self._shaped())} - set(chosen), key=natural)
        variable_nodes, parameter_nodes = (
            tuple(self.arrays[self.name(name)].node for name in part) for part in (chosen, others)
        )
        integers = tuple(sorted(self.integers, key=natural))
        requirements = tuple(dict.fromkeys(self.requirements))
        function = ArrayFunction(result.node, variable_nodes, parameter_nodes, integers, tuple(lines), requirements)
        return replace(function, symbols=symbols or {}, undefined=tuple(self._functions))


def _count(start: Size, stop: Size, step: int) -> Size:
    span = stop - start
    if span.number is not None:
        return Size.of(len(range(0, span.number, step)))
    if any(coefficient % step for monomial, coefficient in span.parts if monomial):
        raise Misfit(f"a step of {step} needs a length that it divides. Declare the size as {step}*m, or as a number.")
    return Size((monomial, -(-coefficient // step)) for monomial, coefficient in span.parts)


def _extreme(value: Size, loops: Sequence[Loop], direction: int) -> Size:
    """Return the highest value over all turns of the loops, or with the direction −1 the lowest."""
    for loop in loops:
        slope = value.slope(loop.symbol)
        if slope is None or slope.sign is None or any(symbol[0] == "@" for symbol in slope.symbols):
            raise Misfit("an index or a limit must be linear in the indices of the sums.")
        value = value.substituted({loop.symbol: loop.length - 1 if slope.sign == direction else 0})
    return value

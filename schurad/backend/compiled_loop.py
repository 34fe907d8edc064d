"""Compiling a group of element functions into one loop, each pass of which performs a vector of lanes.

`layout.py` explains strides, streams, sums and scattered outputs. The routine's arguments are, in this order:

- the number of lanes;
- for each input, its place; and then the place of its index array, if it has no stride;
- for each stream, its place, and the start and end of the items that nothing has written yet ("fresh" items);
- the place of the sums, that of the result, and that of the scattered outputs' index array.

It returns whether a divisor was extreme.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from llvmlite import ir

from schurad.backend.layout import Layout, Stream
from schurad.backend.vector import Vector
from schurad.backend.vector_arithmetic import VectorArithmetic
from schurad.native.ir import (
    I32,
    I64,
    POINTER,
    VOID,
    Routine,
    add_to,
    address,
    call_external,
    for_range,
    load,
    load_index,
    minimum,
    stack_slot,
    store,
)
from schurad.tape.tape import CONSTANTS
from schurad.tape.walk import Evaluation, walk


def loop_text(layout: Layout, width: int, wide: bool) -> str:
    """Return LLVM IR that defines the routine `loop`."""
    module = ir.Module()
    _LoopWriter(Routine(module, "loop"), width, wide).write(layout)
    return str(module)


class _Input(NamedTuple):
    place: ir.Value  # if the stride is 0, this is the vector of values itself, which is loaded before the loop
    indices: ir.Value | None
    stride: int | None


class _StreamTarget(NamedTuple):
    place: ir.Value
    fresh_start: ir.Value
    fresh_end: ir.Value


def _integers(items: Sequence[int]) -> ir.Constant:
    return ir.Constant(ir.VectorType(I32, len(items)), list(items))


class _LoopWriter:
    def __init__(self, routine: Routine, width: int, wide: bool) -> None:
        self.routine, self.builder, self.width = routine, routine.builder, width
        self.arithmetic = VectorArithmetic(self.builder, width, wide)
        self.vector_type = self.arithmetic.emitter.real_vector
        self.real = self.vector_type.element
        self.zeros, self.ones = (self.arithmetic.vector(number).value for number in (0.0, 1.0))
        self.entry, self.body = self.builder.block, self.builder.append_basic_block()
        self.carried: list[tuple[ir.Value, ir.Value]] = []  # each loop variable, and its value in the next pass

    def write(self, layout: Layout) -> None:
        builder, routine = self.builder, self.routine
        count = routine.next_integer()
        self.is_short = len(layout.lanes) <= 2 * self.width  # too short to repay code without masks
        inputs = {
            key: self.next_input(1 if key[0] == CONSTANTS else layout.strides.get(key)) for key in layout.group.inputs
        }
        stream_targets = [
            _StreamTarget(routine.next_place(), routine.next_integer(), routine.next_integer()) for _ in layout.streams
        ]
        sums, result, scatter_indices = routine.next_place(), routine.next_place(), routine.next_place()
        self.stack = stack_slot(builder, self.vector_type, max(1, len(layout.scattered), len(layout.sums)))
        builder.branch(self.body)

        builder.position_at_end(self.body)
        self.first_lane = self.loop_variable(I64(0))
        self.lanes_left = builder.sub(count, self.first_lane)
        self.live = self.mask_below(self.lanes_left)  # the last vector may reach past the last lane
        self.is_full = builder.icmp_signed(">", self.lanes_left, I64(self.width))  # so another lane follows this pass
        values = self.by_fullness(lambda live: [self.read(source, live) for source in inputs.values()])
        outputs = self.compute(layout, dict(zip(inputs, values, strict=True)))
        added = [*layout.sums, *(k for stream in layout.streams for k in stream.offsets)]
        masked = self.by_fullness(
            lambda live: [outputs[k] if live is None else builder.select(live, outputs[k], self.zeros) for k in added]
        )
        live_outputs = dict(zip(added, masked, strict=True))
        totals = [self.accumulate(self.zeros, live_outputs[k], builder.fadd) for k in layout.sums]
        for stream, target in zip(layout.streams, stream_targets, strict=True):
            self.write_stream(stream, self.stream_columns(stream, live_outputs), target)
        if layout.scattered:
            self.scatter([outputs[k] for k in layout.scattered], result, scatter_indices)
        extreme = self.arithmetic.extreme
        if isinstance(extreme, Vector):
            seen = builder.and_(extreme.value, self.live)
            extreme = Vector(extreme.emitter, self.accumulate(seen.type(None), seen, builder.or_))

        # A stream's outputs are shifted to later rows, so the loop runs on until those have been stored too.
        self.end_loop(builder.add(count, I64(max([0, *(s.reach // s.stride for s in layout.streams)]))))
        self.store_totals(totals, sums)
        builder.ret(builder.zext(extreme.any(), I64) if isinstance(extreme, Vector) else I64(0))

    def next_input(self, stride: int | None) -> _Input:
        """Read the routine's arguments for one input."""
        place = self.routine.next_place()
        if stride == 0:
            return _Input(self.splat(load(self.builder, place, self.real)), None, stride)
        return _Input(place, self.routine.next_place() if stride is None else None, stride)

    def compute(self, layout: Layout, inputs: dict[tuple[int, int], ir.Value]) -> list[ir.Value]:
        """Write the group's program, and return its outputs."""
        program, arithmetic = layout.group.program, self.arithmetic
        evaluation = Evaluation(program.tape, arithmetic, lambda *key: Vector(arithmetic.emitter, inputs[key]))
        return [arithmetic.vector(output).value for output in walk(program, evaluation)]

    def by_fullness(self, write: Callable[[ir.Value | None], list[ir.Value]]) -> list[ir.Value]:
        """Write code twice: with the mask of live lanes for the last passes, and with None for all others.

        Masks are slow on processors without AVX-512. The group's program lies between such parts, and is written once.
        """
        builder = self.builder
        if self.width == 1:
            return write(None)
        if self.is_short:
            return write(self.live)
        with builder.if_else(self.is_full, likely=True) as (full, partial):
            with full:
                plain, plain_block = write(None), builder.block
            with partial:
                masked, masked_block = write(self.live), builder.block
        results = [builder.phi(value.type) for value in plain]
        for result, plain_value, masked_value in zip(results, plain, masked, strict=True):
            result.add_incoming(plain_value, plain_block)
            result.add_incoming(masked_value, masked_block)
        return results

    def loop_variable(self, initial: ir.Value) -> ir.Value:
        """Return a new variable that is carried from one pass to the next."""
        here = self.builder.block
        self.builder.position_at_start(self.body)
        variable = self.builder.phi(initial.type)
        variable.add_incoming(initial, self.entry)
        self.builder.position_at_end(here)
        return variable

    def accumulate(self, initial: ir.Value, value: ir.Value, combine: Callable[..., ir.Value]) -> ir.Value:
        """Return the combination of `value` over all passes so far."""
        before = self.loop_variable(initial)
        after = combine(before, value)
        self.carried.append((before, after))
        return after

    def end_loop(self, end: ir.Value) -> None:
        """Write the step to the next pass, which runs if its first lane is below `end`."""
        builder = self.builder
        next_lane = builder.add(self.first_lane, I64(self.width))
        for variable, next_value in [*self.carried, (self.first_lane, next_lane)]:
            variable.add_incoming(next_value, builder.block)
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", next_lane, end), self.body, after)
        builder.position_at_end(after)

    def splat(self, scalar: ir.Value) -> ir.Value:
        """Return a vector with this value in every lane."""
        empty = ir.VectorType(scalar.type, self.width)(ir.Undefined)
        single = self.builder.insert_element(empty, scalar, I32(0))
        return self.builder.shuffle_vector(single, empty, _integers([0] * self.width))

    def mask_below(self, bound: ir.Value, first: int = 0) -> ir.Value:
        """Return the mask (first, first + 1, …) < bound."""
        bounds = self.splat(self.builder.trunc(bound, I32))
        return self.builder.icmp_signed("<", _integers(range(first, first + self.width)), bounds)

    def masked_load(self, pointer: ir.Value, mask: ir.Value | None, otherwise: ir.Value) -> ir.Value:
        """Load consecutive items. Where the mask is false, memory is not touched and `otherwise` is taken."""
        vector = otherwise.type
        if self.width == 1:
            return self.splat(load(self.builder, pointer, vector.element))
        if mask is None:
            return self.builder.load(pointer, typ=vector, align=4)
        name = f"llvm.masked.load.v{self.width}{vector.element.intrinsic_name}.p0"
        return call_external(self.builder, name, vector, pointer, I32(4), mask, otherwise)

    def read(self, source: _Input, live: ir.Value | None) -> ir.Value:
        """Load an input for this pass. Lanes that are not live get the harmless value 1."""
        builder, (place, indices, stride) = self.builder, source
        if stride == 0:
            return place
        if stride is None:
            own_indices = address(builder, indices, I32, self.first_lane)
            offsets = self.masked_load(own_indices, live, _integers([0] * self.width))
        else:
            place = address(builder, place, self.real, builder.mul(self.first_lane, I64(stride)))
            offsets = _integers([stride * k for k in range(self.width)])
        if stride == 1:
            return self.masked_load(place, live, self.ones)
        if stride == 2:  # two loads and a shuffle are faster than a gather
            items_left = builder.sub(builder.mul(self.lanes_left, I64(2)), I64(1))
            masks = {k: None if live is None else self.mask_below(items_left, k) for k in (0, self.width)}
            halves = [self.masked_load(address(builder, place, self.real, k), masks[k], self.ones) for k in masks]
            return builder.shuffle_vector(*halves, offsets)
        if live is None:
            vector = self.vector_type(ir.Undefined)
            for lane in range(self.width):
                offset = load_index(builder, own_indices, lane) if stride is None else stride * lane
                vector = builder.insert_element(vector, load(builder, place, self.real, offset), I32(lane))
            return vector
        pointers = builder.gep(place, [offsets], source_etype=self.real)
        pointers.type = ir.VectorType(POINTER, self.width)
        name = f"llvm.masked.gather.v{self.width}f64.v{self.width}p0"
        return call_external(builder, name, self.vector_type, pointers, I32(8), live, self.ones)

    def stream_columns(self, stream: Stream, live_outputs: dict[int, ir.Value]) -> list[ir.Value]:
        """Return a vector for each column of a stream: the sum of its outputs, each shifted to its own row."""
        addends: list[list[ir.Value]] = [[] for _ in range(stream.stride)]
        for k, offset in stream.offsets.items():
            shift, column = divmod(offset, stream.stride)
            value = live_outputs[k]
            if shift:  # the first `shift` rows take their values from the last lanes of the pass before
                previous = self.loop_variable(self.zeros)
                self.carried.append((previous, value))
                window = _integers(range(self.width - shift, 2 * self.width - shift))
                value = self.builder.shuffle_vector(previous, value, window)
            addends[column].append(value)
        return [functools.reduce(self.builder.fadd, values) if values else self.zeros for values in addends]

    def write_stream(self, stream: Stream, columns: list[ir.Value], target: _StreamTarget) -> None:
        """Store a stream's rows for this pass. Fresh items are overwritten, and the others are added to."""
        builder, width, stride = self.builder, self.width, stream.stride
        start = builder.mul(self.first_lane, I64(stride))  # all positions below are counted from here
        items_left = builder.add(builder.mul(self.lanes_left, I64(stride)), I64(stream.reach + 1 - stride))
        fresh_start, fresh_end = builder.sub(target.fresh_start, start), builder.sub(target.fresh_end, start)
        pieces = {first: self.interleaved(columns, first) for first in range(0, stride * width, width)}
        rows = address(builder, target.place, self.real, start)
        pointers = {first: address(builder, rows, self.real, first) for first in pieces}
        all_fresh = builder.and_(
            builder.icmp_signed("<=", fresh_start, I64(0)), builder.icmp_signed(">=", fresh_end, I64(stride * width))
        )

        def is_written(first: int) -> ir.Value:
            return builder.or_(self.mask_below(fresh_start, first), builder.not_(self.mask_below(fresh_end, first)))

        with builder.if_else(all_fresh) as (overwrite, merge):
            with overwrite:
                for first, piece in pieces.items():
                    builder.store(piece, pointers[first], align=8)
            with merge, builder.if_else(builder.icmp_signed(">=", items_left, I64(stride * width))) as (inner, last):
                with inner:
                    for first, piece in pieces.items():
                        old = builder.load(pointers[first], typ=self.vector_type, align=8)
                        old = builder.select(is_written(first), old, self.zeros)
                        builder.store(builder.fadd(old, piece), pointers[first], align=8)
                with last:
                    for first, piece in pieces.items():
                        inside = self.mask_below(items_left, first)
                        old = self.masked_load(pointers[first], builder.and_(inside, is_written(first)), self.zeros)
                        name = f"llvm.masked.store.v{width}f64.p0"
                        call_external(builder, name, VOID, builder.fadd(old, piece), pointers[first], I32(8), inside)

    def interleaved(self, columns: list[ir.Value], first: int) -> ir.Value:
        """Return a vector of the sequence columns[0][0], columns[1][0], …, columns[0][1], …, from item `first` on."""
        wanted = [divmod(item, len(columns)) for item in range(first, first + self.width)]  # as (row, column)
        result = self.vector_type(ir.Undefined)
        for column in dict.fromkeys(column for _, column in wanted):
            choice = [self.width + row if source == column else k for k, (row, source) in enumerate(wanted)]
            result = self.builder.shuffle_vector(result, columns[column], _integers(choice))
        return result

    def scatter(self, outputs: list[ir.Value], result: ir.Value, indices: ir.Value) -> None:
        """Add outputs to the result by an index array. Lanes may share an entry, so they are added one at a time."""
        builder = self.builder
        self.put_on_stack(outputs)
        with for_range(builder, I64(0), minimum(builder, self.lanes_left, I64(self.width))) as lane:
            first_index = builder.mul(builder.add(self.first_lane, lane), I64(len(outputs)))
            own_indices = address(builder, indices, I32, first_index)
            values = address(builder, self.stack, self.real, lane)
            for k in range(len(outputs)):
                target = load_index(builder, own_indices, k)
                add_to(builder, load(builder, values, self.real, k * self.width), result, target)

    def store_totals(self, totals: list[ir.Value], sums: ir.Value) -> None:
        """Write sums[k] = the sum of the lanes of totals[k]."""
        builder = self.builder
        self.put_on_stack(totals)
        with for_range(builder, I64(0), I64(len(totals))) as k:
            total = address(builder, self.stack, self.real, builder.mul(k, I64(self.width)))
            lanes = [load(builder, total, self.real, lane) for lane in range(self.width)]
            store(builder, functools.reduce(builder.fadd, lanes), sums, k)

    def put_on_stack(self, vectors: list[ir.Value]) -> None:
        """Store vectors one after another, so that a loop can index their lanes."""
        builder = self.builder
        for k, vector in enumerate(vectors):
            pointer = address(builder, self.stack, self.real, k * self.width)
            builder.store(builder.extract_element(vector, I32(0)) if self.width == 1 else vector, pointer, align=8)

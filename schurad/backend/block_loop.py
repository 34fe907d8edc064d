"""A block's program as one fused loop over vectors of lanes.

The routine's words: the number of lanes; for each input its place, and that of its index array if it has one; for each
stream its place and the range of items that nothing has written yet; the place of the sums; and the places of the
result and of the scattered outputs' index array.
"""

from __future__ import annotations

import functools
import operator
from typing import Any

from llvmlite import ir

from schurad.backend.layout import Layout, Stream
from schurad.backend.vectors import Flag, Real, Vectors
from schurad.native.ir import I32, I64, POINTER, VOID, Call, address, counting, declare, load, load_index, store
from schurad.tape.tape import CONSTANTS
from schurad.tape.walk import Evaluation, walk


def loop_text(layout: Layout, width: int, wide: bool) -> str:
    """LLVM IR that defines the routine `loop`."""
    module = ir.Module()
    _Loop(Call(module, "loop"), width, wide).write(layout)
    return str(module)


class _Loop:
    def __init__(self, call: Call, width: int, wide: bool) -> None:
        self.call, self.builder, self.width = call, call.builder, width
        self.m = Vectors(call.builder, width, wide)
        self.real = self.m.type.element
        self.entry, self.body = self.builder.block, self.builder.append_basic_block()
        self.carried: list[tuple[Any, Any]] = []

    def write(self, layout: Layout) -> None:
        builder, call, m = self.builder, self.call, self.m
        count = call.integer()
        sources = {}
        for key in layout.block.inputs:
            stride = 1 if key[0] == CONSTANTS else layout.strides.get(key)
            place, indices = call.place(), call.place() if stride is None else None
            sources[key] = self.splat(load(builder, place, self.real)) if stride == 0 else place, indices, stride
        streams = [(stream, call.place(), call.integer(), call.integer()) for stream in layout.streams]
        sums, result, targets = call.place(), call.place(), call.place()
        staged = builder.alloca(m.type, max(1, len(layout.scattered), len(layout.sums)))
        zero = m.lift(0.0)
        builder.branch(self.body)

        builder.position_at_end(self.body)
        self.lane = self.phi(I64(0))
        self.left = builder.sub(count, self.lane)
        self.live = self.below(self.left)
        outputs = self.compute(layout, {key: self.read(*source) for key, source in sources.items()})
        masked = functools.cache(lambda k: builder.select(self.live, outputs[k], zero))
        totals = [self.accumulate(zero, masked(k), builder.fadd) for k in layout.sums]
        for stream, place, fresh_from, fresh_to in streams:
            self.write_stream(stream, self.columns(stream, masked), place, fresh_from, fresh_to)
        if layout.scattered:
            self.scatter([outputs[k] for k in layout.scattered], staged, result, targets)
        if isinstance(m.extreme, Flag):
            seen = builder.and_(m.extreme.value, self.live)
            m.extreme = Flag(m, self.accumulate(seen.type(None), seen, builder.or_))

        following = builder.add(self.lane, I64(self.width))
        for phi, value in [*self.carried, (self.lane, following)]:
            phi.add_incoming(value, builder.block)
        overhang = max([0, *(stream.reach // stream.stride for stream in layout.streams)])
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", following, builder.add(count, I64(overhang))), self.body, after)
        builder.position_at_end(after)
        self.store_totals(totals, staged, sums)
        builder.ret(builder.zext(m.any(m.extreme), I64) if isinstance(m.extreme, Flag) else I64(0))

    def compute(self, layout: Layout, inputs: dict[tuple[int, int], Any]) -> list[Any]:
        program = layout.block.program
        evaluation = Evaluation(program.tape, self.m, lambda buffer, offset: Real(self.m, inputs[buffer, offset]))
        return [self.m.lift(value) for value in walk(program, evaluation)]

    def phi(self, first: Any) -> Any:
        """A value that is carried from one pass to the next."""
        here = self.builder.block
        self.builder.position_at_start(self.body)
        phi = self.builder.phi(first.type)
        phi.add_incoming(first, self.entry)
        self.builder.position_at_end(here)
        return phi

    def accumulate(self, first: Any, value: Any, combine: Any) -> Any:
        before = self.phi(first)
        self.carried.append((before, combine(before, value)))
        return self.carried[-1][1]

    def integers(self, items: Any) -> Any:
        return ir.Constant(ir.VectorType(I32, len(items)), list(items))

    def splat(self, scalar: Any) -> Any:
        empty = ir.VectorType(scalar.type, self.width)(ir.Undefined)
        single = self.builder.insert_element(empty, scalar, I32(0))
        return self.builder.shuffle_vector(single, empty, self.integers([0] * self.width))

    def below(self, bound: Any, first: int = 0) -> Any:
        """The mask of first + (0, 1, …) < bound."""
        bounds = self.splat(self.builder.trunc(bound, I32))
        return self.builder.icmp_signed("<", self.integers(range(first, first + self.width)), bounds)

    def masked_load(self, pointer: Any, mask: Any, otherwise: Any) -> Any:
        kind, builder = otherwise.type, self.builder
        if self.width == 1:
            return self.splat(load(builder, pointer, kind.element))
        name = f"llvm.masked.load.v{self.width}{kind.element.intrinsic_name}.p0"
        return builder.call(
            declare(builder, name, kind, POINTER, I32, mask.type, kind), [pointer, I32(4), mask, otherwise]
        )

    def read(self, place: Any, indices: Any, stride: int | None) -> Any:
        if stride == 0:
            return place
        builder, ones = self.builder, self.m.lift(1.0)
        if stride is None:
            offsets = self.masked_load(
                address(builder, indices, I32, self.lane), self.live, self.integers([0] * self.width)
            )
        else:
            place = address(builder, place, self.real, builder.mul(self.lane, I64(stride)))
            offsets = self.integers([stride * k for k in range(self.width)])
        if stride == 1:
            return self.masked_load(place, self.live, ones)
        if stride == 2:
            items = builder.sub(builder.mul(self.left, I64(2)), I64(1))
            halves = [
                self.masked_load(address(builder, place, self.real, first), self.below(items, first), ones)
                for first in (0, self.width)
            ]
            return builder.shuffle_vector(*halves, offsets)
        if self.width == 1:
            return self.splat(load(builder, place, self.real, builder.extract_element(offsets, I32(0))))
        pointers = builder.gep(place, [offsets], source_etype=self.real)
        pointers.type = ir.VectorType(POINTER, self.width)
        name = f"llvm.masked.gather.v{self.width}f64.v{self.width}p0"
        gather = declare(builder, name, ones.type, pointers.type, I32, self.live.type, ones.type)
        return builder.call(gather, [pointers, I32(8), self.live, ones])

    def columns(self, stream: Stream, masked: Any) -> list[Any]:
        """For each of the stride's columns, the sum of its outputs, each shifted to the row that it belongs to."""
        zero = self.m.lift(0.0)
        addends: list[list[Real]] = [[] for _ in range(stream.stride)]
        for k, offset in stream.offsets.items():
            shift, column = divmod(offset, stream.stride)
            value = masked(k)
            if shift:
                self.carried.append((self.phi(zero), value))
                window = self.integers(range(self.width - shift, 2 * self.width - shift))
                value = self.builder.shuffle_vector(self.carried[-1][0], value, window)
            addends[column].append(Real(self.m, value))
        return [functools.reduce(operator.add, values).value if values else zero for values in addends]

    def write_stream(self, stream: Stream, columns: list[Any], place: Any, fresh_from: Any, fresh_to: Any) -> None:
        builder, width, stride = self.builder, self.width, stream.stride
        start = builder.mul(self.lane, I64(stride))
        items = builder.add(builder.mul(self.left, I64(stride)), I64(stream.reach + 1 - stride))
        fresh_from, fresh_to = builder.sub(fresh_from, start), builder.sub(fresh_to, start)
        pieces = {first: self.interleaved(columns, first) for first in range(0, stride * width, width)}
        pointers = {
            first: address(builder, address(builder, place, self.real, start), self.real, first) for first in pieces
        }
        all_fresh = builder.and_(
            builder.icmp_signed("<=", fresh_from, I64(0)), builder.icmp_signed(">=", fresh_to, I64(stride * width))
        )
        with builder.if_else(all_fresh) as (plain, merging):
            with plain:
                for first, piece in pieces.items():
                    builder.store(piece, pointers[first], align=8)
            with merging:
                for first, piece in pieces.items():
                    inside = self.below(items, first)
                    written = builder.or_(self.below(fresh_from, first), builder.not_(self.below(fresh_to, first)))
                    old = self.masked_load(pointers[first], builder.and_(inside, written), self.m.lift(0.0))
                    function = declare(
                        builder, f"llvm.masked.store.v{width}f64.p0", VOID, old.type, POINTER, I32, inside.type
                    )
                    builder.call(function, [builder.fadd(old, piece), pointers[first], I32(8), inside])

    def interleaved(self, columns: list[Any], first: int) -> Any:
        """The items from `first` on of the sequence columns[0][0], columns[1][0], …, columns[0][1], …"""
        wanted = [divmod(item, len(columns)) for item in range(first, first + self.width)]
        result = self.m.type(ir.Undefined)
        for column in dict.fromkeys(column for _, column in wanted):
            choice = [self.width + row if of == column else k for k, (row, of) in enumerate(wanted)]
            result = self.builder.shuffle_vector(result, columns[column], self.integers(choice))
        return result

    def scatter(self, outputs: list[Any], staged: Any, result: Any, targets: Any) -> None:
        """Add lane by lane, so that the order of additions is that of the lanes."""
        builder = self.builder
        self.stage(outputs, staged)
        lanes = builder.select(builder.icmp_signed("<", self.left, I64(self.width)), self.left, I64(self.width))
        with counting(builder, I64(0), lanes) as lane:
            indices = address(builder, targets, I32, builder.mul(builder.add(self.lane, lane), I64(len(outputs))))
            values = address(builder, staged, self.real, lane)
            for k in range(len(outputs)):
                target = load_index(builder, indices, k)
                value = load(builder, values, self.real, k * self.width)
                store(builder, builder.fadd(load(builder, result, self.real, target), value), result, target)

    def store_totals(self, totals: list[Any], staged: Any, sums: Any) -> None:
        builder = self.builder
        self.stage(totals, staged)
        with counting(builder, I64(0), I64(len(totals))) as k:
            first = address(builder, staged, self.real, builder.mul(k, I64(self.width)))
            lanes = [load(builder, first, self.real, lane) for lane in range(self.width)]
            store(builder, functools.reduce(builder.fadd, lanes), sums, k)

    def stage(self, vectors: list[Any], staged: Any) -> None:
        """Put vectors on the stack, for a loop to read."""
        builder = self.builder
        for k, value in enumerate(vectors):
            pointer = address(builder, staged, self.real, k * self.width)
            builder.store(builder.extract_element(value, I32(0)) if self.width == 1 else value, pointer, align=8)

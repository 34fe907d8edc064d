"""A block whose program is too long to compile quickly: the plain loop runs it on a vector of lanes at a time.

The routine's integers are the numbers of lanes, inputs, instruction words, sums and scattered outputs, and the first
lane. Its places are the inputs' table, the instructions, the slots, the outputs' slots, the sums, the result, and the
scattered outputs' index array. An input is five words: its slot, its place, its index array, and 0 or 1 as the step in
that.
"""

from __future__ import annotations

import functools
from typing import Any

from llvmlite import ir

from schurad.backend.routines import interpret
from schurad.native import jit
from schurad.native.cache import sources
from schurad.native.ir import I64, POINTER, Call, address, counting, load, load_index, real_type, store


def _write(module: Any, width: int, wide: bool) -> None:
    call, real = Call(module, "strips"), real_type(wide)
    builder = call.builder
    count, input_count, word_count, sum_count, scatter_count, first_lane = (call.integer() for _ in range(6))
    inputs, words, slots, outputs, sums, result, targets = (call.place() for _ in range(7))
    extreme = builder.alloca(I64)
    builder.store(I64(0), extreme)

    def least(a: Any, b: Any) -> Any:
        return builder.select(builder.icmp_signed("<", a, b), a, b)

    def vector(slot: Any) -> Any:
        return address(builder, slots, real, builder.mul(slot, I64(width)))

    def add(value: Any, array: Any, place: Any) -> None:
        store(builder, builder.fadd(load(builder, array, real, place), value), array, place)

    with counting(builder, I64(0), sum_count) as k:
        store(builder, real(None), sums, k)
    with counting(builder, I64(0), builder.sdiv(builder.add(count, I64(width - 1)), I64(width))) as strip:
        start = builder.mul(strip, I64(width))
        lanes = least(builder.sub(count, start), I64(width))
        with counting(builder, I64(0), input_count) as k:
            row = address(builder, inputs, I64, builder.mul(k, I64(5)))
            slot, buffer, offset, indices, step = (load(builder, row, I64, word) for word in range(5))
            source = builder.inttoptr(
                builder.add(load(builder, builder.function.args[0], I64, buffer), offset), POINTER
            )
            for lane in range(width):  # spare lanes repeat the last one
                at = builder.add(builder.add(first_lane, start), least(I64(lane), builder.sub(lanes, I64(1))))
                index = load_index(builder, builder.inttoptr(indices, POINTER), builder.mul(at, step))
                store(builder, load(builder, source, real, index), vector(slot), lane)
        seen = interpret(builder, word_count, words, slots, width, wide)
        builder.store(builder.or_(builder.load(extreme), seen), extreme)
        with counting(builder, I64(0), sum_count) as k:
            values = vector(load_index(builder, outputs, k))
            addends = [
                builder.select(
                    builder.icmp_signed(">", lanes, I64(lane)), load(builder, values, real, lane), real(None)
                )
                for lane in range(width)
            ]
            add(functools.reduce(builder.fadd, addends), sums, k)
        with counting(builder, I64(0), lanes) as lane, counting(builder, I64(0), scatter_count) as k:
            value = load(builder, vector(load_index(builder, outputs, builder.add(sum_count, k))), real, lane)
            at = builder.add(builder.mul(builder.add(start, lane), scatter_count), k)
            add(value, result, load_index(builder, targets, at))
    builder.ret(builder.load(extreme))


@functools.cache
def strips(width: int, wide: bool) -> jit.Library:
    def build() -> bytes:
        module = ir.Module()
        _write(module, width, wide)
        return jit.optimised_code(module)

    recipe = sources("tape/operations.py", "tape/special.py", "backend/*.py")
    return jit.cached_library("strips", f"{width} {wide} {recipe}", build)

"""A loop for a group whose program is too long to compile quickly. The interpreter runs it on a vector of lanes.

One routine serves all such groups. Its arguments are, in this order:

- the numbers of lanes, inputs, instruction words, sums and scattered outputs, and then the first lane;
- the places of the table of inputs, the instructions, the slots, the slots of the outputs (those of the sums first),
  the sums, the result, and the scattered outputs' index array.

A row of the table of inputs has five words: the slot; the buffer and the offset in bytes; the address of an index
array; and the step in that array from lane to lane, which is 0 or 1. The routine returns whether a divisor was extreme.
"""

from __future__ import annotations

import functools

from llvmlite import ir

from schurad.backend.routines import write_interpreter
from schurad.backend.vector_arithmetic import SOURCES
from schurad.native import jit
from schurad.native.cache import source_digest
from schurad.native.ir import (
    I64,
    POINTER,
    Routine,
    add_to,
    address,
    for_range,
    load,
    load_index,
    minimum,
    real_type,
    stack_slot,
    store,
)


def _define_loop(module: ir.Module, width: int, wide: bool) -> None:
    routine, real = Routine(module, "loop"), real_type(wide)
    builder = routine.builder
    count, input_count, word_count, sum_count, scatter_count, first_lane = (routine.next_integer() for _ in range(6))
    inputs, words, slots, outputs, sums, result, targets = (routine.next_place() for _ in range(7))
    extreme = stack_slot(builder, I64)
    store(builder, I64(0), extreme)

    def vector_in(slot: ir.Value) -> ir.Value:
        return address(builder, slots, real, builder.mul(slot, I64(width)))

    def load_inputs(start: ir.Value, live_count: ir.Value) -> None:
        with for_range(builder, I64(0), input_count) as k:
            row = address(builder, inputs, I64, builder.mul(k, I64(5)))
            slot, buffer, offset, indices, step = (load(builder, row, I64, word) for word in range(5))
            source = builder.inttoptr(builder.add(load(builder, routine.buffers, I64, buffer), offset), POINTER)
            for lane in range(width):
                live_lane = minimum(builder, I64(lane), builder.sub(live_count, I64(1)))  # spare lanes repeat the last
                position = builder.mul(builder.add(builder.add(first_lane, start), live_lane), step)
                index = load_index(builder, builder.inttoptr(indices, POINTER), position)
                store(builder, load(builder, source, real, index), vector_in(slot), lane)

    def add_to_sums(live_count: ir.Value) -> None:
        with for_range(builder, I64(0), sum_count) as k:
            values = vector_in(load_index(builder, outputs, k))
            addends = []
            for lane in range(width):
                is_live = builder.icmp_signed(">", live_count, I64(lane))
                addends.append(builder.select(is_live, load(builder, values, real, lane), real(None)))
            add_to(builder, functools.reduce(builder.fadd, addends), sums, k)

    def scatter(start: ir.Value, live_count: ir.Value) -> None:
        with for_range(builder, I64(0), live_count) as lane, for_range(builder, I64(0), scatter_count) as k:
            value = load(builder, vector_in(load_index(builder, outputs, builder.add(sum_count, k))), real, lane)
            position = builder.add(builder.mul(builder.add(start, lane), scatter_count), k)
            add_to(builder, value, result, load_index(builder, targets, position))

    with for_range(builder, I64(0), sum_count) as k:
        store(builder, real(None), sums, k)
    with for_range(builder, I64(0), builder.sdiv(builder.add(count, I64(width - 1)), I64(width))) as vector_number:
        start = builder.mul(vector_number, I64(width))
        live_count = minimum(builder, builder.sub(count, start), I64(width))
        load_inputs(start, live_count)
        seen = write_interpreter(builder, word_count, words, slots, width, wide)
        store(builder, builder.or_(load(builder, extreme, I64), seen), extreme)
        add_to_sums(live_count)
        scatter(start, live_count)
    builder.ret(load(builder, extreme, I64))


@functools.cache
def interpreted_loop(width: int, wide: bool) -> jit.Library:
    """Return the library that holds the routine `loop`."""

    def build() -> bytes:
        module = ir.Module()
        _define_loop(module, width, wide)
        return jit.optimised_code(module)

    return jit.cached_library("interpreted_loop", f"{width} {wide} {source_digest(*SOURCES)}", build)

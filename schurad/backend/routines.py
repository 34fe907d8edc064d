"""The machine code that all derivatives share: the interpreter, and routines that move numbers.

It is compiled once on each machine, together with the scheduler. A routine returns whether a divisor was extreme.
"""

from __future__ import annotations

import functools

from llvmlite import ir

from schurad.backend import scheduler
from schurad.backend.vector import Vector
from schurad.backend.vector_arithmetic import SOURCES, VectorArithmetic
from schurad.native import jit
from schurad.native.cache import source_digest
from schurad.native.ir import (
    I1,
    I32,
    I64,
    POINTER,
    Routine,
    add_to,
    address,
    call_external,
    for_range,
    load,
    load_index,
    real_type,
    stack_slot,
    store,
)
from schurad.tape.operations import TABLE


def write_interpreter(
    builder: ir.IRBuilder, word_count: ir.Value, words: ir.Value, slots: ir.Value, width: int, wide: bool
) -> ir.Value:
    """Write a loop that performs `Instructions` on slots of `width` lanes. Return whether a divisor was extreme.

    The loop is one switch on the opcode, with a case for each row of the table of operations.
    """
    end, real = address(builder, words, I32, word_count), real_type(wide)
    next_instruction, extreme = stack_slot(builder, POINTER), stack_slot(builder, I1)
    store(builder, words, next_instruction)
    store(builder, I1(0), extreme)
    head, dispatch, invalid, done = (builder.append_basic_block() for _ in range(4))
    builder.branch(head)
    builder.position_at_end(head)
    instruction = load(builder, next_instruction, POINTER)
    builder.cbranch(builder.icmp_unsigned("==", instruction, end), done, dispatch)
    builder.position_at_end(dispatch)
    switch = builder.switch(load(builder, instruction, I32), invalid)

    def slot_named_by(word: int) -> ir.Value:
        return address(builder, slots, real, builder.mul(load_index(builder, instruction, word), I64(width)))

    for op, operation in TABLE.items():
        builder.position_at_end(builder.append_basic_block())
        switch.add_case(op, builder.block)
        arithmetic = VectorArithmetic(builder, width, wide)
        emitter = arithmetic.emitter
        loaded = [builder.load(slot_named_by(2 + k), typ=emitter.real_vector, align=8) for k in range(operation.arity)]
        result = arithmetic.vector(operation.evaluate(arithmetic, *(Vector(emitter, value) for value in loaded)))
        builder.store(result.value, slot_named_by(1), align=8)
        if isinstance(arithmetic.extreme, Vector):
            store(builder, builder.or_(load(builder, extreme, I1), arithmetic.extreme.any()), extreme)
        store(builder, address(builder, instruction, I32, max(4, 2 + operation.arity)), next_instruction)
        builder.branch(head)
    builder.position_at_end(invalid)
    builder.unreachable()
    builder.position_at_end(done)
    return builder.zext(load(builder, extreme, I1), I64)


def _define_interpret(module: ir.Module, wide: bool) -> None:
    """Define interpret(word_count, words, slots)."""
    routine = Routine(module, "interpret")
    word_count, words, slots = routine.next_integer(), routine.next_place(), routine.next_place()
    routine.builder.ret(write_interpreter(routine.builder, word_count, words, slots, 1, wide))


def _define_move(module: ir.Module, wide: bool, name: str) -> None:
    """Define one of these routines, each of which runs over k < count.

    gather(count, target, source, origin)      target[k] = source[origin[k]]
    place(count, target, source, to, origin)   target[to[k]] = source[origin[k]]
    add(count, target, source, to, origin)     target[to[k]] += source[origin[k]]
    """
    routine = Routine(module, name)
    builder, count, target, source = routine.builder, routine.next_integer(), routine.next_place(), routine.next_place()
    to = None if name == "gather" else routine.next_place()
    origin = routine.next_place()
    with for_range(builder, I64(0), count) as k:
        index = k if to is None else load_index(builder, to, k)
        value = load(builder, source, real_type(wide), load_index(builder, origin, k))
        (add_to if name == "add" else store)(builder, value, target, index)
    builder.ret(I64(0))


def _define_fill(module: ir.Module, name: str) -> None:
    """Define clear(byte_count, target) or copy(byte_count, target, source)."""
    routine = Routine(module, name)
    byte_count, target = routine.next_integer(), routine.next_place()
    function, source = ("memcpy", routine.next_place()) if name == "copy" else ("memset", I32(0))
    call_external(routine.builder, function, POINTER, target, source, byte_count)
    routine.builder.ret(I64(0))


@functools.cache
def routines(wide: bool) -> jit.Library:
    """Return the library of the shared routines, for doubles or, with `wide`, for long doubles."""

    def build() -> bytes:
        module = ir.Module()
        _define_interpret(module, wide)
        for name in ("gather", "place", "add"):
            _define_move(module, wide, name)
        for name in ("clear", "copy"):
            _define_fill(module, name)
        scheduler.define_lead(module)
        scheduler.define_help(module)
        return jit.optimised_code(module)

    return jit.cached_library("routines", f"{wide} {source_digest(*SOURCES)}", build)

"""The machine code that every plan shares: the plain loop over instructions, moves, and the loop that hands out tasks.

Each routine returns whether it met an extreme divisor.
"""

from __future__ import annotations

import functools
import os
import platform
from typing import Any

from llvmlite import ir

from schurad.backend.vectors import Flag, Real, Vectors
from schurad.native import jit
from schurad.native.cache import sources
from schurad.native.ir import (
    I1,
    I32,
    I64,
    POINTER,
    VOID,
    Call,
    address,
    counting,
    declare,
    define,
    load,
    load_index,
    real_type,
    store,
)
from schurad.tape.operations import TABLE

# The words of a job. The first few, which threads contend for, have a cache line of their own.
NEXT, DONE, EXTREME, TASK_COUNT, TASKS, CALLS, TAKEN, BUFFERS = 0, 1, 2, 16, 17, 18, 19, 20
_LINGER = 3000  # spins, about 0.1 ms, for which a helper thread waits for the next evaluation before it sleeps


def interpret(builder: Any, count: Any, first: Any, slots: Any, width: int, wide: bool) -> Any:
    """Write the plain loop over `count` words of `Instructions`, whose slots hold `width` lanes each."""
    end, real = address(builder, first, I32, count), real_type(wide)
    with builder.goto_entry_block():
        position, extreme = builder.alloca(I64), builder.alloca(I1)
        position.type = POINTER
    builder.store(first, position)
    builder.store(I1(0), extreme)
    head, dispatch, invalid, done = (builder.append_basic_block() for _ in range(4))
    builder.branch(head)
    builder.position_at_end(head)
    at = builder.load(position, typ=POINTER)
    builder.cbranch(builder.icmp_unsigned("==", at, end), done, dispatch)
    builder.position_at_end(dispatch)
    switch = builder.switch(load(builder, at, I32), invalid)

    def slot(word: int) -> Any:
        return address(builder, slots, real, builder.mul(load_index(builder, at, word), I64(width)))

    for op, operation in TABLE.items():
        builder.position_at_end(builder.append_basic_block())
        switch.add_case(op, builder.block)
        m = Vectors(builder, width, wide)
        operands = [Real(m, builder.load(slot(2 + k), typ=m.type, align=8)) for k in range(operation.arity)]
        result = m.lift(operation.evaluate(m, *operands))
        builder.store(result, slot(1), align=8)
        if isinstance(m.extreme, Flag):
            builder.store(builder.or_(builder.load(extreme), m.any(m.extreme)), extreme)
        builder.store(address(builder, at, I32, max(4, 2 + operation.arity)), position)
        builder.branch(head)
    builder.position_at_end(invalid)
    builder.unreachable()
    builder.position_at_end(done)
    return builder.zext(builder.load(extreme), I64)


def _interpret(module: Any, wide: bool) -> None:
    """(words, instructions, slots)"""
    call = Call(module, "interpret")
    call.builder.ret(interpret(call.builder, call.integer(), call.place(), call.place(), 1, wide))


def _move(module: Any, wide: bool, name: str) -> None:
    """(count, target, source, [to], from): target[to[k]] = or += source[from[k]]. Gather writes target[k]."""
    call, real = Call(module, name), real_type(wide)
    builder, count, target, source = call.builder, call.integer(), call.place(), call.place()
    to, origin = None if name == "gather" else call.place(), call.place()
    with counting(builder, I64(0), count) as k:
        place = k if to is None else load_index(builder, to, k)
        value = load(builder, source, real, load_index(builder, origin, k))
        store(
            builder, builder.fadd(load(builder, target, real, place), value) if name == "add" else value, target, place
        )
    builder.ret(I64(0))


def _fill(module: Any, name: str) -> None:
    """(bytes, target[, source]): clear or copy."""
    call = Call(module, name)
    builder, size, target = call.builder, call.integer(), call.place()
    function, what = ("memcpy", call.place()) if name == "copy" else ("memset", I32(0))
    builder.call(declare(builder, function, POINTER, POINTER, what.type, I64), [target, what, size])
    builder.ret(I64(0))


class _Job:
    """A job is a list of tasks: the range of their calls, and the range of the tasks of their phase.

    A thread draws a ticket for one task of a phase. The leader takes tasks from the front of it and helpers from the
    back, so that from one evaluation to the next most data stays in the cache of the same core.
    """

    def __init__(self, module: Any, name: str) -> None:
        self.builder = define(module, name, 1)
        self.count = load(self.builder, self.builder.function.args[0], I64, TASK_COUNT)

    def word(self, word: int) -> Any:
        return address(self.builder, self.builder.function.args[0], I64, word)

    def read(self, word: int) -> Any:
        return self.builder.load_atomic(self.word(word), "acquire", 8, typ=I64)

    def change(self, how: str, word: int, value: Any) -> Any:
        return self.builder.atomic_rmw(how, self.word(word), value, "acq_rel")

    def spin(self, word: int, relation: str, bound: Any, give_up: Any = None) -> None:
        """Wait until the word has this relation to the bound. After a while, go to `give_up` or let others run."""
        builder = self.builder
        before = builder.block
        test, idle, ready = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        spins = builder.phi(I64)
        spins.add_incoming(I64(0), before)
        builder.cbranch(builder.icmp_signed(relation, self.read(word), bound), ready, idle)
        builder.position_at_end(idle)
        if platform.machine().lower() in ("x86_64", "amd64"):
            builder.call(declare(builder, "llvm.x86.sse2.pause", VOID), [])
        with builder.if_then(builder.icmp_signed(">", spins, I64(_LINGER)), likely=False):
            if give_up is not None:
                builder.branch(give_up)
            elif os.name == "posix":
                builder.call(declare(builder, "sched_yield", I32), [])
        spins.add_incoming(builder.add(spins, I64(1)), builder.block)
        builder.branch(test)
        builder.position_at_end(ready)

    def table(self, word: int) -> Any:
        return self.builder.load(self.word(word), typ=POINTER)

    def work(self, leading: bool) -> None:
        builder = self.builder
        with builder.goto_entry_block():
            front = builder.alloca(I64)
        builder.store(I64(0), front)
        claim, perform, finished = (builder.append_basic_block() for _ in range(3))
        builder.branch(claim)
        builder.position_at_end(claim)
        index = self.change("add", NEXT, I64(1))
        builder.cbranch(builder.icmp_signed("<", index, self.count), perform, finished)
        builder.position_at_end(perform)
        tasks, calls = self.table(TASKS), self.table(CALLS)
        first, stop = (load(builder, address(builder, tasks, I64, builder.mul(index, I64(4))), I64, k) for k in (2, 3))
        if leading:
            index = builder.select(builder.icmp_signed("<", builder.load(front), first), first, builder.load(front))
            builder.store(builder.add(index, I64(1)), front)
        else:
            taken = builder.atomic_rmw("add", address(builder, self.table(TAKEN), I64, first), I64(1), "acq_rel")
            index = builder.sub(builder.sub(stop, I64(1)), taken)
        task = address(builder, tasks, I64, builder.mul(index, I64(4)))
        self.spin(DONE, ">=", first)
        with counting(builder, load(builder, task, I64, 0), load(builder, task, I64, 1)) as k:
            call = address(builder, calls, I64, builder.mul(k, I64(2)))
            routine = builder.inttoptr(load(builder, call, I64), ir.FunctionType(I64, [POINTER] * 2).as_pointer())
            extreme = builder.call(routine, [self.word(BUFFERS), load(builder, call, POINTER, 1)])
            with builder.if_then(builder.icmp_signed("!=", extreme, I64(0)), likely=False):
                self.change("or", EXTREME, I64(1))
        self.change("add", DONE, I64(1))
        builder.branch(claim)
        builder.position_at_end(finished)


def _lead(module: Any) -> None:
    """Open the job and see it through. The leader never waits for a helper that has not claimed a task."""
    job = _Job(module, "lead")
    with counting(job.builder, I64(0), job.count) as k:
        store(job.builder, I64(0), job.table(TAKEN), k)
    for word in (EXTREME, DONE, NEXT):
        job.change("xchg", word, I64(0))
    job.work(leading=True)
    job.spin(DONE, ">=", job.count)
    job.builder.ret(job.read(EXTREME))


def _help(module: Any) -> None:
    job = _Job(module, "help")
    builder = job.builder
    again, leave = builder.append_basic_block(), builder.append_basic_block()
    builder.branch(again)
    builder.position_at_end(again)
    job.spin(NEXT, "<", job.count, give_up=leave)
    job.work(leading=False)
    builder.branch(again)
    builder.position_at_end(leave)
    builder.ret(I64(0))


@functools.cache
def routines(wide: bool) -> jit.Library:
    def build() -> bytes:
        module = ir.Module()
        _interpret(module, wide)
        for name in ("gather", "place", "add"):
            _move(module, wide, name)
        for name in ("clear", "copy"):
            _fill(module, name)
        _lead(module)
        _help(module)
        return jit.optimised_code(module)

    recipe = sources("tape/operations.py", "tape/special.py", "tape/arithmetic.py", "backend/vectors.py")
    return jit.cached_library("routines", f"{wide}{recipe}{sources('backend/routines.py')}", build)

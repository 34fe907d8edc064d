"""The machine code that runs a job's tasks on several threads, without returning to Python in between.

The thread that asked for the result calls `lead`, and any helper threads call `help`. Both take the address of the
job's control words, which are listed below. A task is four words: the range of its calls, and the range of the tasks
of its phase. A call is two words: the address of a routine, and that of its arguments.

A thread draws a ticket, which entitles it to one task of a certain phase. The leader takes tasks from the front of the
phase and helpers take them from the back. So from one evaluation to the next, most data stays in the same core's cache.
"""

from __future__ import annotations

import os
import platform

from llvmlite import ir

from schurad.native.ir import (
    I32,
    I64,
    POINTER,
    VOID,
    address,
    call_external,
    define,
    for_range,
    load,
    stack_slot,
    store,
)

# The control words. Threads contend for the first three, so those have a cache line of their own.
NEXT_TICKET = 0
TASKS_DONE = 1
EXTREME = 2  # whether any routine has met an extreme divisor
TASK_COUNT = 16
TASKS = 17  # the address of the tasks
CALLS = 18  # the address of the calls
TAKEN = 19  # the address of an array that counts, at the first task of each phase, the tasks that helpers have taken
BUFFERS = 20  # from here on, the address of each buffer

_PATIENCE = 3000  # spins, about 0.1 ms, after which a waiting thread gives way to others


class _ThreadWriter:
    """Writes the function that one thread runs."""

    def __init__(self, module: ir.Module, name: str) -> None:
        self.builder = define(module, name, 1)
        self.task_count = load(self.builder, self.builder.function.args[0], I64, TASK_COUNT)

    def address_of(self, word: int) -> ir.Value:
        return address(self.builder, self.builder.function.args[0], I64, word)

    def read(self, word: int) -> ir.Value:
        return self.builder.load_atomic(self.address_of(word), "acquire", 8, typ=I64)

    def update(self, operation: str, word: int, operand: ir.Value) -> ir.Value:
        """Change a control word atomically, and return its old value."""
        return self.builder.atomic_rmw(operation, self.address_of(word), operand, "acq_rel")

    def array(self, word: int) -> ir.Value:
        return self.builder.load(self.address_of(word), typ=POINTER)

    def wait_until(self, word: int, relation: str, bound: ir.Value, give_up: ir.Block | None = None) -> None:
        """Spin until a word has this relation to the bound. After a while, jump to `give_up` or let others run."""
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
            call_external(builder, "llvm.x86.sse2.pause", VOID)
        with builder.if_then(builder.icmp_signed(">", spins, I64(_PATIENCE)), likely=False):
            if give_up is not None:
                builder.branch(give_up)
            elif os.name == "posix":
                call_external(builder, "sched_yield", I32)
        spins.add_incoming(builder.add(spins, I64(1)), builder.block)
        builder.branch(test)
        builder.position_at_end(ready)

    def perform_tasks(self, leading: bool) -> None:
        """Draw tickets and perform tasks, until no ticket is left."""
        builder = self.builder
        front = stack_slot(builder, I64)  # the task after the last one that the leader has taken
        store(builder, I64(0), front)
        draw, perform, finished = (builder.append_basic_block() for _ in range(3))
        builder.branch(draw)
        builder.position_at_end(draw)
        ticket = self.update("add", NEXT_TICKET, I64(1))
        builder.cbranch(builder.icmp_signed("<", ticket, self.task_count), perform, finished)

        builder.position_at_end(perform)
        phase_start, phase_end = (self.task_word(ticket, k) for k in (2, 3))
        if leading:
            following = load(builder, front, I64)
            task = builder.select(builder.icmp_signed("<", following, phase_start), phase_start, following)
            store(builder, builder.add(task, I64(1)), front)
        else:
            taken = builder.atomic_rmw("add", address(builder, self.array(TAKEN), I64, phase_start), I64(1), "acq_rel")
            task = builder.sub(builder.sub(phase_end, I64(1)), taken)
        self.wait_until(TASKS_DONE, ">=", phase_start)
        self.make_calls(task)
        self.update("add", TASKS_DONE, I64(1))
        builder.branch(draw)
        builder.position_at_end(finished)

    def task_word(self, task: ir.Value, k: int) -> ir.Value:
        builder = self.builder
        return load(builder, address(builder, self.array(TASKS), I64, builder.mul(task, I64(4))), I64, k)

    def make_calls(self, task: ir.Value) -> None:
        builder, first, stop = self.builder, self.task_word(task, 0), self.task_word(task, 1)
        extreme = write_calls(builder, builder.function.args[0], self.array(CALLS), first, stop)
        with builder.if_then(builder.icmp_signed("!=", extreme, I64(0)), likely=False):
            self.update("or", EXTREME, I64(1))


def write_calls(builder: ir.IRBuilder, control: ir.Value, calls: ir.Value, first: ir.Value, stop: ir.Value) -> ir.Value:
    """Write a loop that makes a range of a job's calls. Return whether any of them met an extreme divisor."""
    buffers, extreme = address(builder, control, I64, BUFFERS), stack_slot(builder, I64)
    store(builder, I64(0), extreme)
    with for_range(builder, first, stop) as k:
        call = address(builder, calls, I64, builder.mul(k, I64(2)))
        routine = builder.inttoptr(load(builder, call, I64), ir.FunctionType(I64, [POINTER] * 2).as_pointer())
        outcome = builder.call(routine, [buffers, load(builder, call, POINTER, 1)])
        store(builder, builder.or_(load(builder, extreme, I64), outcome), extreme)
    return load(builder, extreme, I64)


def define_lead(module: ir.Module) -> None:
    """Define `lead`, which starts the job and returns when it is done. It waits only for helpers that hold a task."""
    thread = _ThreadWriter(module, "lead")
    with for_range(thread.builder, I64(0), thread.task_count) as k:
        store(thread.builder, I64(0), thread.array(TAKEN), k)
    for word in (EXTREME, TASKS_DONE, NEXT_TICKET):  # resetting the ticket comes last, since it lets the helpers in
        thread.update("xchg", word, I64(0))
    thread.perform_tasks(leading=True)
    thread.wait_until(TASKS_DONE, ">=", thread.task_count)
    thread.builder.ret(thread.read(EXTREME))


def define_help(module: ir.Module) -> None:
    """Define `help`, which takes part in one evaluation after another, and returns when none has begun for a while."""
    thread = _ThreadWriter(module, "help")
    builder = thread.builder
    again, leave = builder.append_basic_block(), builder.append_basic_block()
    builder.branch(again)
    builder.position_at_end(again)
    thread.wait_until(NEXT_TICKET, "<", thread.task_count, give_up=leave)
    thread.perform_tasks(leading=False)
    builder.branch(again)
    builder.position_at_end(leave)
    builder.ret(I64(0))

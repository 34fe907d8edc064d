"""Joining all the paths of a function into one program, with `where` at each branch, if they are few.

The function is traced once for each path, and is steered down it whatever the numbers say. All traces are copied onto
one tape, where equal nodes are shared. So what the paths have in common is computed once, and a condition that comes up
again is known by its node.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.native.kernels import view
from schurad.readers.numpy_code import Reading
from schurad.readers.tracing.course import Course, Decision, are_true
from schurad.readers.tracing.failures import FunctionRaises
from schurad.readers.tracing.guard import TapeTrace
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import refusals
from schurad.tape import operations as ops
from schurad.tape.function import Function
from schurad.tape.program import Program
from schurad.tape.tape import ONE, Tape

_EQUALITY = "a branch tests x for equality, and then the derivative may not be that of its path"
MOST_PATHS = 32
_MOST_CONDITIONS = 300  # on one path, with those that repeat
_MOST_NODES = 5_000_000  # of all traces together, beyond a few times those of the longest


class CannotJoin(BaseException):
    """Its text says why, after the word "because". The user's handlers let it pass."""


@dataclass(frozen=True)
class Joined:
    function: Function  # which is NaN on the paths that raise an error
    raising: list[Course]  # those paths


@dataclass(frozen=True)
class _Fork:
    place: int  # among the path's conditions
    condition: int  # its node on the common tape


class _Conditions:
    """The conditions of one trace. The first ones get the `given` answers, and later ones those at the point."""

    def __init__(self, common: Tape, given: list[bool], on_fork: Callable[[], None]) -> None:
        self._common, self._given, self._on_fork = common, given, on_fork
        self.answers: list[bool] = []
        self.forks: list[_Fork] = []  # the conditions at which a path that is yet to be traced turns off
        self._known: dict[int, bool] = {}

    def squeezes(self) -> bool:
        """Say whether the path has both a ≤ b and b ≤ a, which is a test for equality."""
        tape, at_most = self._common, set[tuple[int, int]]()
        for v, answer in self._known.items():
            if tape.op[v] == (ops.LESS_EQUAL if answer else ops.LESS):
                at_most.add((tape.a[v], tape.b[v]) if answer else (tape.b[v], tape.a[v]))
        return Program(tape, np.array([a for a, b in at_most if a != b and (b, a) in at_most], int)).varies()

    def steer(self, recorder: Recorder, nodes: Any, at_point: np.ndarray) -> np.ndarray:
        try:
            if nodes is None:
                raise CannotJoin("a branch gives an index or a count, or a path runs Python code on numbers")
            if len(self.answers) + at_point.size > _MOST_CONDITIONS:
                raise CannotJoin(f"it has over {MOST_PATHS} paths")
            on_common_tape = Program(recorder.tape, np.ravel(nodes)).copy(self._common).outputs.tolist()
            answers = list(map(self._answer, on_common_tape, at_point.ravel().tolist()))
        except CannotJoin as signal:
            refusals.get([]).append(signal)
            raise
        return np.reshape(np.array(answers, bool), at_point.shape)

    def _answer(self, condition: int, at_point: bool) -> bool:
        place = len(self.answers)
        if place < len(self._given):
            self._known[condition] = self._given[place]
        elif condition not in self._known:
            self._known[condition] = at_point
            if len(Program(self._common, np.array([condition])).inputs()):
                self._on_fork()
                self.forks.append(_Fork(place, condition))
        self.answers.append(self._known[condition])
        return self.answers[-1]


def join(reading: Reading, first: TapeTrace | FunctionRaises, large_step: float | None) -> Joined:
    """`first` is the outcome at the point of the reading. This raises `CannotJoin`, or `PrefersArrays`."""
    return _Joiner(reading, large_step).joined(first)


class _Joiner:
    def __init__(self, reading: Reading, large_step: float | None) -> None:
        self._reading, self._large_step = reading, large_step
        self._recorder, self._paths, self._sizes = Recorder(), 1, list[int]()
        self._raising: list[Course] = []
        self._shape: tuple[int, ...] | None = None

    def joined(self, first: TapeTrace | FunctionRaises) -> Joined:
        conditions = _Conditions(self._recorder.tape, [], self._count_path)
        for step in first.recorder.course.steps:
            if isinstance(step, Decision) and step.question is are_true:
                conditions.steer(first.recorder, step.nodes, step.answer)
            else:
                conditions.steer(first.recorder, None, np.empty(0))
        outputs, factor = self._from(conditions, first)
        if outputs is None or self._shape is None:
            raise CannotJoin("every path raises an error")
        if self._raising:
            outputs = self._recorder.append(ops.MUL, factor, outputs)
        call, program = self._reading.call, Program(self._recorder.tape, outputs).copy()
        function = Function(Program(program.tape, program.outputs), self._shape, call.signature, original=call.f)
        return Joined(function, self._raising)

    def _count_path(self) -> None:
        self._paths += 1
        if self._paths > MOST_PATHS:
            raise CannotJoin(f"it has over {MOST_PATHS} paths")

    def _trace(self, given: list[bool]) -> tuple[_Conditions, TapeTrace | FunctionRaises]:
        conditions = _Conditions(self._recorder.tape, given, self._count_path)
        try:
            return conditions, self._reading.trace_other_path(self._large_step, conditions.steer)
        except FunctionRaises as raised:
            return conditions, raised
        except (SchuradError, SystemExit) as error:
            raise CannotJoin(f"one of its paths cannot be traced: {error}") from error

    def _from(self, conditions: _Conditions, outcome: TapeTrace | FunctionRaises) -> tuple[np.ndarray | None, int]:
        """Join a path with all that turn off from it. Return the outputs, and a factor that is NaN for an error."""
        outputs, factor = self._copied(outcome)
        if outputs is not None and conditions.squeezes():
            raise CannotJoin(_EQUALITY)
        others = [
            self._from(*self._trace([*conditions.answers[: f.place], not conditions.answers[f.place]]))
            for f in conditions.forks
        ]
        for fork, (other_outputs, other_factor) in reversed(list(zip(conditions.forks, others, strict=True))):
            choose = functools.partial(self._where, fork.condition, conditions.answers[fork.place])
            factor = int(choose(np.array(factor), np.array(other_factor)))
            if outputs is None or other_outputs is None:
                outputs = other_outputs if outputs is None else outputs
            elif _tests_equality(self._recorder.tape, fork.condition):
                raise CannotJoin(_EQUALITY)
            else:
                outputs = choose(outputs, other_outputs)
        return outputs, factor

    def _copied(self, outcome: TapeTrace | FunctionRaises) -> tuple[np.ndarray | None, int]:
        self._sizes.append(outcome.recorder.tape.size)
        if sum(self._sizes) > _MOST_NODES + 4 * max(self._sizes):
            raise CannotJoin("its paths are too long")
        if isinstance(outcome, FunctionRaises):
            self._raising.append(outcome.recorder.course)
            return None, self._recorder.literal(math.nan)
        if self._shape not in (None, outcome.shape):
            raise CannotJoin(f"its result has the shape {self._shape} on one path, and {outcome.shape} on another")
        self._shape = outcome.shape
        return Program(outcome.recorder.tape, outcome.outputs.ravel()).copy(self._recorder.tape).outputs, ONE

    def _where(self, condition: int, answer: bool, if_so: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        if_true, if_false = (if_so, otherwise) if answer else (otherwise, if_so)
        chosen, differs = if_true.copy(), if_true != if_false
        chosen[differs] = self._recorder.append(ops.WHERE, condition, if_true[differs], if_false[differs])
        return chosen


def _tests_equality(tape: Tape, condition: int) -> bool:
    """Say whether a condition compares something that varies for equality. See `tracing/narrow.py` for the reason."""
    op, a, b = (view(field)[: tape.size] for field in (tape.op, tape.a, tape.b))
    is_used = Program(tape, np.array([condition])).uses(np.flatnonzero(~np.isin(op, [ops.NOT, ops.AND, ops.OR]))) > 0
    tests = np.flatnonzero(is_used & np.isin(op, [ops.EQUAL, ops.NOT_EQUAL]) & (a != b))  # a != a tests for NaN
    with_literal = op[b[tests]] < ops.INPUT
    with_literal[with_literal] = np.isinf(tape.floats(b[tests[with_literal]]))
    return Program(tape, tests[~with_literal]).varies()

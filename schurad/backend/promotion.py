"""Deciding when a derivative is hot, which means that it has been called so often that compiling all of it pays.

Until then, each call loses time to the interpreter and to the checks in Python. Promotion has two steps: the function
is derived again, with loops even for short groups of element functions, and then all parts are compiled. A step is
taken once the time that has been lost reaches a share of the time that the step takes. So a few calls never pay for it.

All times are predicted from counts, and not measured, so the same calls give the same numbers on every run.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from schurad.derive.elements import is_worth_splitting, split_into_elements
from schurad.derive.pipeline import derive
from schurad.derive.programs import ElementGroup, PartitionedProgram
from schurad.derive.request import Request
from schurad.errors import SchuradError
from schurad.set_up import set_up_once
from schurad.tape.function import Function
from schurad.tape.program import Program

CHEAP_OPERATIONS = {"add", "sub", "mul", "neg", "square", "where"}
MOST_STRAIGHT_OPERATIONS = 200_000  # a longer program stays with the interpreter, as its code would fit no cache

_SHARE = 0.2  # below 1, as a derivative that has come this far is likely to be called far more often
_CHECKS_SECONDS = 8e-6  # that a call spends in Python
_ENTRY_SECONDS = 0.02  # to load the code of thin calls
_FEWEST_LEFT_OVER = 100  # operations in the remainder, for which it is worth looking for more groups

Origin = tuple[Function, Request]


def costly_operations(operations: Counter[str]) -> int:
    return sum(count for name, count in operations.items() if name not in CHEAP_OPERATIONS)


def loop_compiling_seconds(group: ElementGroup) -> float:
    """Predict the time to compile one loop of a group."""
    operations = group.program.operations()
    return 1e-3 * (15 + 0.2 * operations.total() + 3 * costly_operations(operations) + 2 * len(group.inputs))


def _remainders(program: PartitionedProgram) -> list[Program]:
    return [assembly.remainder for assembly in program.assemblies if assembly.remainder]


def _groups(program: PartitionedProgram) -> list[ElementGroup]:
    return [group for assembly in program.assemblies for group in assembly.groups]


def _length(program: Program) -> int:
    return program.operations().total() + len(program.outputs)


def is_worth_straight_line(program: Program) -> bool:
    return _length(program) <= MOST_STRAIGHT_OPERATIONS


class Promotion:
    """The account of one program. `origin` is what it was derived from, if it may be derived again."""

    def __init__(self, program: PartitionedProgram, origin: Origin | None) -> None:
        self._program, self._origin = program, origin
        self._lost_seconds = 0.0

    def is_due_after_call(self, interpreted_nanoseconds: float) -> bool:
        """Enter a call that spent this long in the interpreter, and say whether to compile `hot_program` now."""
        self._lost_seconds += _CHECKS_SECONDS + 1e-9 * interpreted_nanoseconds
        affordable = self._lost_seconds / _SHARE - _ENTRY_SECONDS
        # Each test spares the work of the next one: predicting the time to compile needs the hot program.
        return affordable > 0 and affordable > self._deriving_seconds and affordable > self._total_seconds

    @set_up_once
    def hot_program(self) -> PartitionedProgram:
        """The program to compile. If it is not the first one, it may have other entries that are always 0."""
        if self._hot_origin is None:
            return self._program
        function, request = self._hot_origin
        try:
            if not split_into_elements(_on_own_tape(function), request).elements:
                return self._program  # which spares a second elimination of the whole function
            program = derive(_on_own_tape(function), request)
        except SchuradError:  # a limit on size was reached, but the first program still serves
            return self._program
        return min(self._program, program, key=_running_nanoseconds)

    @set_up_once
    def _hot_origin(self) -> Origin | None:
        """What to derive again, or None if that cannot find more groups."""
        if self._origin is None or sum(map(_length, _remainders(self._program))) < _FEWEST_LEFT_OVER:
            return None
        function, request = self._origin[0], replace(self._origin[1], is_hot=True)
        return (function, request) if is_worth_splitting(function, request) else None

    @set_up_once
    def _deriving_seconds(self) -> float:
        if self._hot_origin is None:
            return 0.0
        nodes = self._hot_origin[0].program.tape.size
        return 0.03 + 1e-6 * (nodes + sum(map(_length, _remainders(self._program))))

    @set_up_once
    def _total_seconds(self) -> float:
        program = self.hot_program
        straight = sum(map(_length, filter(is_worth_straight_line, _remainders(program))))
        loops = sum(loop_compiling_seconds(g) + 2e-7 * g.lanes * len(g.rows) for g in _groups(program))
        return self._deriving_seconds + loops + 1.5e-4 * straight


def _on_own_tape(function: Function) -> Function:
    """Splitting appends to the tape, whose size decides how the function's other results are derived."""
    return replace(function, program=Program(function.program.tape.clone(), function.program.outputs))


def _running_nanoseconds(program: PartitionedProgram) -> float:
    """Predict the time of one evaluation, once all parts are compiled. It serves only to compare two programs."""
    total = 0.0
    for remainder in _remainders(program):
        total += 0.2 * _length(remainder) + 3 * costly_operations(remainder.operations())
    for group in _groups(program):
        operations = group.program.operations()
        lane = 0.06 * operations.total() + 0.8 * costly_operations(operations) + 0.3 * len(group.rows)
        total += 0 if group.is_constant else 50 + group.lanes * lane
    return total

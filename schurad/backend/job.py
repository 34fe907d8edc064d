"""A job is everything that one evaluation does, as a list of calls of machine code.

Calls are grouped into tasks, and tasks into phases. A phase begins when all earlier ones are done. Its tasks write to
different places, so threads may perform them in any order. One call from Python runs the whole job: see `scheduler.py`.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from schurad.backend.routines import routines
from schurad.backend.scheduler import BUFFERS, CALLS, NEXT_TICKET, TAKEN, TASK_COUNT, TASKS
from schurad.backend.threads import pool
from schurad.native import jit
from schurad.tape.signature import Buffers
from schurad.tape.tape import CONSTANTS, RESULT, WORK

Task = list[tuple[int, int]]  # for each call, the address of a routine and that of its arguments
_WORK_PER_HELPER = 25_000  # the nanoseconds of work for which it pays to wake another thread


class Place(NamedTuple):
    """A position in memory. The buffer CONSTANTS begins at address 0, so an offset in it is an address."""

    buffer: int
    offset: int  # in bytes

    def plus(self, byte_count: int) -> Place:
        return Place(self.buffer, self.offset + byte_count)


class Job:
    """A job is built by `add_phase`, and then run any number of times. With `wide`, it computes in long doubles.

    With `is_hot`, it will be run so often that every part is worth compiling.
    """

    def __init__(self, work_size: int, wide: bool, is_hot: bool = False) -> None:
        self.wide, self.dtype, self.is_hot = wide, np.dtype(np.longdouble if wide else float), is_hot
        self.nanoseconds = 0.0  # an estimate of the time of one run on one thread
        self.avoidable_nanoseconds = 0.0  # the part of that which a hot job would save, by not interpreting
        self.routines, self.width = routines(wide), 1 if wide else jit.VECTOR_WIDTH
        self.work_size = work_size  # the length of the buffer WORK
        self.presets: list[tuple[np.ndarray, np.ndarray]] = []  # indices into WORK, and the literals that stay there
        self._kept: list[object] = []
        self._calls: Task = []
        self._tasks: list[tuple[int, int, int, int]] = []  # as `scheduler.py` describes them
        self._parallel_nanoseconds, self._most_tasks_in_a_phase = 0.0, 1
        self._idle_workspaces: list[Workspace] = []
        self._lead, self._help = self.routines.function("lead", 1), self.routines.function("help", 1)

    def place(self, buffer: int, index: int) -> Place:
        """Return the place of an item of a buffer."""
        return Place(buffer, index * self.dtype.itemsize)

    def keep(self, item: object) -> None:
        """Keep an array or a library alive, because the job holds its address."""
        self._kept.append(item)

    def constant(self, array: np.ndarray) -> Place:
        """Keep an array of numbers or of indices, and return its place."""
        array = np.ascontiguousarray(array, self.dtype if array.dtype.kind == "f" else np.int32)
        self.keep(array)
        return Place(CONSTANTS, array.ctypes.data)

    def allocate(self, size: int) -> int:
        """Set aside so many items of the buffer WORK, and return the index of the first."""
        self.work_size += size
        return self.work_size - size

    def calls(self, routine: int, arguments: np.ndarray) -> Task:
        """Return a call of the routine at this address for each row of `arguments`."""
        words = np.ascontiguousarray(arguments, np.int64)
        self.keep(words)
        return [(routine, words.ctypes.data + k * words.strides[0]) for k in range(len(words))]

    def call(self, name: str, count: int, *places: Place) -> Task:
        """Return one call of a routine from `routines.py`."""
        words = [count, *(word for place in places for word in place)]
        return self.calls(self.routines.address(name), np.array([words]))

    def add_phase(self, tasks: Sequence[Task], nanoseconds: float = 0.0) -> None:
        """Append a phase. `nanoseconds` is an estimate of the time that all its tasks take together."""
        first = len(self._tasks)
        self.nanoseconds += nanoseconds
        for task in tasks:
            self._tasks.append((len(self._calls), len(self._calls) + len(task), first, first + len(tasks)))
            self._calls += task
        if len(tasks) > 1:
            self._parallel_nanoseconds += nanoseconds
            self._most_tasks_in_a_phase = max(self._most_tasks_in_a_phase, len(tasks))

    @functools.cached_property
    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The tasks and the calls, as the scheduler reads them."""
        return np.array(self._tasks, np.int64), np.array(self._calls, np.int64)

    @functools.cached_property
    def useful_helpers(self) -> int:
        return min(self._most_tasks_in_a_phase - 1, int(self._parallel_nanoseconds / _WORK_PER_HELPER))

    def invite_helpers(self, workspace: Workspace) -> None:
        # A helper may outlast the call. Its errand refers to the job and the workspace, and so keeps them alive.
        pool.invite(lambda: self._help(workspace.address), self.useful_helpers)

    def run(self, buffers: Buffers, out: np.ndarray) -> bool:
        """Fill `out`, and return whether a divisor was extreme. Several threads may call this at once."""
        try:
            workspace = self._idle_workspaces.pop()
        except IndexError:
            workspace = Workspace(self, max([CONSTANTS, *buffers]) + 1)
        control = workspace.control
        for buffer, array in buffers.items():
            control[BUFFERS + buffer] = _address(array)
        control[BUFFERS + RESULT] = _address(out)
        if self.useful_helpers:
            self.invite_helpers(workspace)
        extreme = self._lead(workspace.address)
        self._idle_workspaces.append(workspace)
        return extreme != 0


class Workspace:
    """The memory that one evaluation writes to: the buffer WORK, and the scheduler's control words."""

    def __init__(self, job: Job, buffer_count: int) -> None:
        self.work = np.zeros(job.work_size, job.dtype)
        for indices, values in job.presets:
            self.work[indices] = values
        tasks, calls = self.tables = job.tables
        self.taken = np.zeros(len(tasks), np.int64)
        control = np.zeros(BUFFERS + buffer_count, np.int64)
        control[NEXT_TICKET] = control[TASK_COUNT] = len(tasks)  # there are no tickets until the leader starts
        control[TASKS], control[CALLS], control[TAKEN] = tasks.ctypes.data, calls.ctypes.data, self.taken.ctypes.data
        control[BUFFERS + WORK] = self.work.ctypes.data
        self.control, self.address = control.data, control.ctypes.data


def _address(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]  # the quickest way
    except (TypeError, ValueError):  # the array is read-only or empty
        return int(array.ctypes.data)

"""A job: calls of machine code, grouped into tasks for threads, that one call from Python runs to the end."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from schurad.backend.routines import BUFFERS, CALLS, NEXT, TAKEN, TASK_COUNT, TASKS, routines
from schurad.backend.threads import pool
from schurad.native import jit
from schurad.tape.signature import Buffers
from schurad.tape.tape import CONSTANTS, RESULT, WORK

Place = tuple[int, int]  # a buffer and an offset in bytes; the buffer CONSTANTS begins at address 0
Task = list[tuple[int, int]]  # calls: the addresses of a routine and of its words
_SHARE_FROM = 25_000  # nanoseconds of work for each thread that is worth waking


class Job:
    def __init__(self, work_size: int, wide: bool) -> None:
        self.wide, self.dtype = wide, np.dtype(np.longdouble if wide else float)
        self.routines, self.width = routines(wide), 1 if wide else jit.VECTOR_WIDTH
        self.work_size = work_size
        self.presets: list[tuple[np.ndarray, np.ndarray]] = []  # places in WORK that hold constants, and those
        self._kept: list[Any] = []
        self._calls: Task = []
        self._tasks: list[tuple[int, int, int, int]] = []
        self._shareable, self._widest = 0.0, 1
        self._spare: list[_Workspace] = []
        self._lead, self._help = self.routines.function("lead", 1), self.routines.function("help", 1)

    def place(self, buffer: int, offset: int) -> Place:
        return buffer, offset * self.dtype.itemsize

    def keep(self, item: Any) -> None:
        self._kept.append(item)

    def constant(self, array: np.ndarray) -> Place:
        """The place of an array of numbers or of indices that the job keeps."""
        array = np.ascontiguousarray(array, self.dtype if array.dtype.kind == "f" else np.int32)
        self.keep(array)
        return CONSTANTS, array.ctypes.data

    def allocate(self, size: int) -> int:
        self.work_size += size
        return self.work_size - size

    def calls(self, routine: int, words: np.ndarray) -> Task:
        """A call for each row of words."""
        words = np.ascontiguousarray(words, np.int64)
        self.keep(words)
        return [(routine, words.ctypes.data + k * words.strides[0]) for k in range(len(words))]

    def call(self, name: str, count: int, *places: Place) -> Task:
        return self.calls(self.routines.address(name), np.array([[count, *(word for p in places for word in p)]]))

    def phase(self, tasks: Sequence[Task], nanoseconds: float = 0.0) -> None:
        """Add tasks that begin when all earlier ones are done, and that write to different places."""
        first = len(self._tasks)
        for task in tasks:
            self._tasks.append((len(self._calls), len(self._calls) + len(task), first, first + len(tasks)))
            self._calls += task
        if len(tasks) > 1:
            self._shareable, self._widest = self._shareable + nanoseconds, max(self._widest, len(tasks))

    @functools.cached_property
    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self._tasks, np.int64), np.array(self._calls, np.int64)

    @functools.cached_property
    def _helpers(self) -> int:
        return min(self._widest - 1, int(self._shareable / _SHARE_FROM))

    def run(self, buffers: Buffers, out: np.ndarray) -> bool:
        """Fill `out`. Returns whether a divisor was extreme. Several threads may do this at once."""
        try:
            workspace = self._spare.pop()
        except IndexError:
            workspace = _Workspace(self, max([CONSTANTS, *buffers]) + 1)
        words = workspace.words
        for buffer, array in buffers.items():
            words[BUFFERS + buffer] = _address(array)
        words[BUFFERS + RESULT] = _address(out)
        if self._helpers:
            pool.invite(lambda: self._help(workspace.address), self._helpers)  # which keeps both alive
        extreme = self._lead(workspace.address)
        self._spare.append(workspace)
        return extreme != 0


class _Workspace:
    """What one evaluation at a time writes to."""

    def __init__(self, job: Job, buffer_count: int) -> None:
        self.work, words = np.zeros(job.work_size, job.dtype), np.zeros(BUFFERS + buffer_count, np.int64)
        for places, values in job.presets:
            self.work[places] = values
        tasks, calls = self.tables = job.tables
        words[[NEXT, TASK_COUNT, TASKS, CALLS]] = len(tasks), len(tasks), tasks.ctypes.data, calls.ctypes.data
        self.taken = np.zeros(len(tasks), np.int64)
        words[TAKEN], words[BUFFERS + WORK] = self.taken.ctypes.data, self.work.ctypes.data
        self.words, self.address = words.data, words.ctypes.data


def _address(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]  # the quickest way
    except (TypeError, ValueError):  # read-only or empty
        return int(array.ctypes.data)

"""Filling in the table that tells the machine code of `entry.py` what one kind of call expects and runs."""

from __future__ import annotations

import functools
import math
import sys

import numpy as np

from schurad.backend import entry
from schurad.backend.job import Workspace
from schurad.backend.scheduler import BUFFERS
from schurad.backend.usual_call import UsualCall
from schurad.tape.tape import SCALARS

_RELEASE_FROM = 5000  # nanoseconds of work, from which other Python threads may run during a call


class EntryTable:
    """The table, at `address`, with a workspace of its own. It keeps alive all that its words point to."""

    def __init__(self, call: UsualCall) -> None:
        self._kept: list[object] = [call]
        job = call.job
        self._workspace = workspace = Workspace(job, call.signature.buffer_count)
        rows = self._argument_rows(call)
        objects = {
            entry.ARRAY_TYPE: np.ndarray,
            entry.DOUBLE_DTYPE: np.dtype(float),
            entry.FLOAT_TYPE: float,
            entry.NUMPY_FLOAT_TYPE: np.float64,
            entry.INT_TYPE: int,
            entry.NONE: None,
            entry.ALLOCATE: np.empty if call.spread is None else np.zeros,
            entry.RESULT_SHAPE: call.result_shape,
        }
        if call.takes_out:
            objects[entry.OUT_KEYWORD] = sys.intern("out")
        if job.useful_helpers:
            objects[entry.INVITE] = functools.partial(job.invite_helpers, workspace)
        self._kept.append(objects)
        words = {k: id(item) for k, item in objects.items()} | {
            entry.ARGUMENT_COUNT: len(rows),
            entry.ARGUMENTS: self._address_of(np.array(rows, np.int64)),
            entry.RESULT_ROW: self._address_of(np.array(self._array_row(0, call.result_shape, False), np.int64)),
            entry.CONTROL: workspace.address,
            entry.CALLS: job.tables[1].ctypes.data,
            entry.CALL_COUNT: len(job.tables[1]),
            entry.RELEASES_LOCK: job.nanoseconds >= _RELEASE_FROM,
            entry.LEAD: job.routines.address("lead"),
        }
        if call.spread is not None:
            words |= {
                entry.STORED: self._address_of(np.empty(call.spread.stored_count + 1)),  # not 0, even if none is stored
                entry.SPREAD_COUNT: len(call.spread.positions),
                entry.POSITIONS: self._address_of(call.spread.positions.astype(np.int32)),
                entry.ENTRIES: self._address_of(call.spread.entries.astype(np.int32)),
            }
        self.address = self._address_of(np.array([words.get(k, 0) for k in range(entry.TABLE_WORDS)], np.int64))

    def _address_of(self, array: np.ndarray) -> int:
        self._kept.append(array)
        return int(array.ctypes.data)

    def _word_of(self, buffer: int) -> int:
        """Return the address of the control word that says where a buffer is."""
        return self._workspace.address + 8 * (BUFFERS + buffer)

    def _array_row(self, destination: int, shape: tuple[int, ...], may_be_flat: bool) -> list[int]:
        lengths = self._address_of(np.array(shape, np.int64))
        return [entry.ARRAY, destination, math.prod(shape), may_be_flat, len(shape), lengths]

    def _argument_rows(self, call: UsualCall) -> list[list[int]]:
        """Return a row for each positional argument, and put the bound parameters where the job reads them."""
        control, unused = self._workspace.control, [0] * (entry.ROW_WORDS - 2)
        scalars = np.zeros(len(call.signature.arguments))
        control[BUFFERS + SCALARS] = self._address_of(scalars)
        rows = [self._array_row(self._word_of(buffer), shape, flat) for buffer, shape, flat in call.leading]
        for argument in call.signature.arguments:
            if argument.buffer is None:
                rows += [] if argument.bound else [[entry.FIXED, id(argument.value), *unused]]
            elif argument.buffer == SCALARS and argument.bound:
                scalars[argument.offset] = argument.value
            elif argument.buffer == SCALARS:
                rows.append([entry.NUMBER, scalars.ctypes.data + 8 * argument.offset, *unused])
            elif argument.bound:
                control[BUFFERS + argument.buffer] = self._address_of(argument.checked(argument.value))
            else:
                rows.append(self._array_row(self._word_of(argument.buffer), argument.shape, argument.may_be_flat))
        return rows

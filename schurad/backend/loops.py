"""Cutting the loop of a group of element functions into tasks, which threads can share.

A task is a range of lanes. It makes one call of the loop for each chunk, which is its share of one run (`layout.py`
explains runs and streams). Tasks that write to the same entry go into different phases. None of this depends on the
number of threads, so the contributions to an entry are always added in the same order.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from schurad.backend.compiled_loop import loop_text
from schurad.backend.instructions import Instructions
from schurad.backend.interpreted_loop import interpreted_loop
from schurad.backend.job import Job, Place
from schurad.backend.layout import Layout, at_lanes, layouts
from schurad.backend.promotion import CHEAP_OPERATIONS, loop_compiling_seconds
from schurad.derive.programs import ElementGroup
from schurad.native import jit
from schurad.tape.tape import CONSTANTS, WORK

_TASK_NANOSECONDS = 6000
_MOST_TASKS, _MOST_INTERPRETED_TASKS = 800, 8
# A larger program is interpreted, because the time to compile it would grow faster than its length.
_MOST_COMPILED_OPERATIONS, _MOST_COMPILED_OUTPUTS = 2000, 300
# Compiling may take this long, and a further millisecond for each so many operations of one evaluation.
_COMPILING_MILLISECONDS, _OPERATIONS_PER_MILLISECOND = 400, 5000

Arguments = list[int | np.ndarray]  # the words of a routine; each is the same for all chunks, or has an item for each


@dataclass(frozen=True)
class LoopTarget:
    """The array that loops add their outputs to. Planning a loop updates the two masks.

    A stream may overwrite an entry that nothing has written before. That saves clearing the entry and reading it.
    """

    place: Place
    untouched: np.ndarray  # by entry: nothing has written it so far
    needs_initialising: np.ndarray  # by entry: no stream overwrites it, so it must be set before the loops run


def plan_loops(
    job: Job, groups: list[tuple[ElementGroup, list[np.ndarray]]], target: LoopTarget
) -> list[ScheduledLoop]:
    """Plan the loops of all groups. Output k of a lane is added to the entry indices[k][lane] of the target.

    The groups come in order of their work. They are compiled until that has taken its share of the set-up, and the
    others are interpreted, unless the job is hot. The time is estimated, so that the choice is the same on every run.
    """
    work = sum(group.lanes * group.program.operations().total() for group, _ in groups)
    milliseconds = _COMPILING_MILLISECONDS + work / _OPERATIONS_PER_MILLISECOND
    loops: list[ScheduledLoop] = []
    for group, indices in groups:
        operations = group.program.operations().total()
        can_be_compiled = operations <= _MOST_COMPILED_OPERATIONS and len(indices) <= _MOST_COMPILED_OUTPUTS
        if can_be_compiled and (milliseconds > 0 or job.is_hot):
            compiled = [ScheduledLoop(job, layout, indices, target) for layout in layouts(group, indices, job.width)]
            milliseconds -= len(compiled) * 1000 * loop_compiling_seconds(group)
            loops += compiled
        else:
            loops += [_InterpretedLoop(job, layout, indices, target) for layout in layouts(group, indices, 1)]
            job.avoidable_nanoseconds += 0.5 * group.lanes * operations if can_be_compiled else 0
    return loops


def true_ranges(mask: np.ndarray) -> np.ndarray:
    """Return a row (start, stop) for each range of consecutive true items."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def _nanoseconds_per_lane(layout: Layout) -> float:
    """Estimate the time of one lane, roughly."""
    operations = layout.group.program.operations()
    arithmetic = sum(count * (0.03 if name in CHEAP_OPERATIONS else 0.4) for name, count in operations.items())
    streamed = sum(stream.stride for stream in layout.streams)
    return 0.2 + arithmetic + 0.1 * streamed + 0.5 * len(layout.scattered) + 0.05 * len(layout.sums)


class ScheduledLoop:
    """The chunks, tasks and phases of one compiled loop. `add_phases` compiles it and adds it to the job."""

    def __init__(self, job: Job, layout: Layout, indices: list[np.ndarray], target: LoopTarget) -> None:
        self.job, self.layout, self.target = job, layout, target
        count, self.lane_nanoseconds = len(layout.lanes), _nanoseconds_per_lane(layout)
        self.lanes_per_task = self._choose_lanes_per_task(count)
        # By chunk: where it begins in `layout.lanes`, how many lanes it has, and the group's number for its first lane.
        self.starts = np.array(sorted({*layout.run_starts.tolist(), *range(0, count, self.lanes_per_task)}))
        self.counts, self.first_lanes = np.diff(self.starts, append=count), layout.lanes[self.starts]

        self.scattered_entries = self._find_scattered_entries(indices)
        self.stream_ranges = self._find_stream_ranges(indices)
        sum_entries = [at_lanes(indices[k], self.first_lanes) for k in layout.sums]
        self.sum_entries = np.array(sum_entries, np.int32).T.ravel()  # chunk by chunk
        self.phases = self._assign_phases()

        untouched = target.untouched
        if layout.streams:  # the scattered outputs may reach an entry before a stream of the same loop does
            untouched[self.scattered_entries] = False
        self.fresh_ranges = self._claim_fresh_entries()
        untouched[self.sum_entries] = False
        if not layout.streams and untouched.any():
            untouched[self.scattered_entries] = False

    def _choose_lanes_per_task(self, count: int) -> int:
        return max(512, int(_TASK_NANOSECONDS / self.lane_nanoseconds), count // _MOST_TASKS) // 64 * 64

    def _find_scattered_entries(self, indices: list[np.ndarray]) -> np.ndarray:
        """Return the index array of the scattered outputs, with a row for each lane."""
        lanes, outputs = self.layout.lanes, self.layout.scattered
        entries = np.empty((len(lanes), len(outputs)), np.int32)
        for start in range(0, len(lanes), 4096):  # in pieces that fit the processor's cache
            for column, k in enumerate(outputs):
                entries[start : start + 4096, column] = indices[k][lanes[start : start + 4096]]
        return entries

    def _find_stream_ranges(self, indices: list[np.ndarray]) -> np.ndarray:
        """Return, for each chunk and each stream, the start and stop of the entries that it writes."""
        ranges = np.zeros((len(self.starts), len(self.layout.streams), 2), int)
        for s, stream in enumerate(self.layout.streams):
            first = indices[next(iter(stream.offsets))][self.first_lanes]
            ranges[:, s] = np.stack([first, first + stream.stride * (self.counts - 1) + stream.reach + 1], 1)
        return ranges

    def _assign_phases(self) -> list[list[range]]:
        """Return the tasks of each phase, as ranges of chunks.

        This is a greedy colouring: a task joins the first of 32 phases that writes none of its entries. If there is no
        such phase, it gets one of its own.
        """
        size = self.lanes_per_task
        bounds = np.searchsorted(self.starts, np.arange(0, len(self.layout.lanes) + size, size))
        phases: list[list[range]] = [[] for _ in range(32)]
        writers = np.zeros(len(self.target.untouched), np.uint32)  # by entry, a bit for each phase that writes it
        for task, chunks in enumerate(map(range, bounds[:-1], bounds[1:])):
            entries: list[slice | np.ndarray] = [slice(*r) for r in self.stream_ranges[chunks].reshape(-1, 2).tolist()]
            entries.append(self.scattered_entries[task * size : (task + 1) * size].ravel().astype(np.intp))
            writers_so_far = [writers[some] for some in entries]
            conflicts = int(np.bitwise_or.reduce(np.concatenate(writers_so_far)))
            free_bit = ~conflicts & (conflicts + 1)  # the lowest bit that is 0
            if free_bit >> 32:
                phases.append([chunks])
                continue
            phases[free_bit.bit_length() - 1].append(chunks)
            for some, bits in zip(entries, writers_so_far, strict=True):
                writers[some] = bits | np.uint32(free_bit)
        return [phase for phase in phases if phase]

    def _claim_fresh_entries(self) -> np.ndarray:
        """Return, for each chunk and each stream, the longest range of its entries that it is the first to write.

        The range is counted from the stream's first entry in that chunk.
        """
        untouched, fresh = self.target.untouched, np.zeros_like(self.stream_ranges)
        for chunk in (chunk for phase in self.phases for task in phase for chunk in task):
            ranges = self.stream_ranges[chunk].tolist()
            for (start, stop), (other_start, other_stop) in itertools.combinations(ranges, 2):
                untouched[max(start, other_start) : min(stop, other_stop)] = False  # either stream may come first
            for s, (start, stop) in enumerate(ranges):
                if len(free := true_ranges(untouched[start:stop])):
                    first, end = fresh[chunk, s] = free[(free[:, 1] - free[:, 0]).argmax()]
                    self.target.needs_initialising[start + first : start + end] = False
                    untouched[start:stop] = False
        return fresh

    def _prepare_routine(self) -> tuple[int, Arguments]:
        """Return the routine's address, and its arguments before the place of the sums. See `compiled_loop.py`."""
        job, layout, item_bytes, target = self.job, self.layout, self.job.dtype.itemsize, self.target.place
        arguments: Arguments = [self.counts]
        for (buffer, offset), data in layout.group.inputs.items():
            if (buffer, offset) in layout.strides:
                arguments += buffer, item_bytes * at_lanes(data, self.first_lanes).astype(np.int64)
            elif buffer == CONSTANTS:
                arguments += CONSTANTS, job.constant(data[layout.lanes]).offset + item_bytes * self.starts
            else:
                arguments += buffer, 0, CONSTANTS, job.constant(data[layout.lanes]).offset + 4 * self.starts
        for s in range(len(layout.streams)):
            arguments += target.buffer, target.offset + item_bytes * self.stream_ranges[:, s, 0]
            arguments += list(self.fresh_ranges[:, s].T)
        library = jit.compiled(loop_text(layout, job.width, job.wide))
        job.keep(library)
        return library.address("loop"), arguments

    def add_phases(self) -> None:
        """Add the loop's tasks to the job. Each chunk leaves its sums in WORK, and a last phase adds them up."""
        job, layout, target = self.job, self.layout, self.target.place
        routine, arguments = self._prepare_routine()
        sums = job.place(WORK, job.allocate(len(self.sum_entries)))
        arguments += WORK, sums.offset + job.dtype.itemsize * len(layout.sums) * np.arange(len(self.starts))
        arguments += target
        arguments += CONSTANTS, job.constant(self.scattered_entries).offset + 4 * len(layout.scattered) * self.starts
        calls = job.calls(routine, np.stack(np.broadcast_arrays(*arguments), axis=1))
        for phase in self.phases:
            nanoseconds = len(phase) * min(self.lanes_per_task, len(layout.lanes)) * self.lane_nanoseconds
            job.add_phase([calls[task.start : task.stop] for task in phase], nanoseconds)
        if count := len(self.sum_entries):
            indices = job.constant(self.sum_entries), job.constant(np.arange(count))
            job.add_phase([job.call("add", count, target, sums, *indices)])


class _InterpretedLoop(ScheduledLoop):
    """A loop that the interpreter performs. See `interpreted_loop.py` for its arguments."""

    def _choose_lanes_per_task(self, count: int) -> int:
        return (count // _MOST_INTERPRETED_TASKS // 64 + 1) * 64  # few tasks, since each needs slots of its own

    def _prepare_routine(self) -> tuple[int, Arguments]:
        job, layout = self.job, self.layout
        code = Instructions(layout.group.program)
        inputs = self._table_of_inputs(code)
        job.keep(inputs)
        first_slots = np.array([job.allocate(code.slot_count * job.width) for _ in self.starts])
        literal_items = first_slots[:, None, None] + job.width * code.literal_slots[:, None] + np.arange(job.width)
        job.presets.append((literal_items, code.literal_values[:, None]))
        arguments: Arguments = [self.counts, len(inputs), len(code.words), len(layout.sums), len(layout.scattered)]
        arguments += self.starts, CONSTANTS, inputs.ctypes.data, *job.constant(code.words)
        arguments += WORK, job.dtype.itemsize * first_slots
        arguments += job.constant(code.output_slots[layout.sums + layout.scattered])
        return interpreted_loop(job.width, job.wide).address("loop"), arguments

    def _table_of_inputs(self, code: Instructions) -> np.ndarray:
        job, group = self.job, self.layout.group
        lane_numbers = job.constant(np.arange(group.lanes)).offset
        rows = []
        for buffer, (slots, offsets) in code.inputs.items():
            for slot, offset in zip(slots.tolist(), offsets.tolist(), strict=True):
                data = group.inputs[buffer, offset]  # values for CONSTANTS, and indices for any other buffer
                data_address = job.constant(data).offset
                start, indices = (data_address, lane_numbers) if buffer == CONSTANTS else (0, data_address)
                rows.append([slot, buffer, start, indices, len(data) > 1])
        return np.array(rows, np.int64)

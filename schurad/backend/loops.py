"""Sharing a block's lanes among threads.

Lanes are cut into tasks, and tasks that write to the same entries go to different phases. Neither depends on the
number of threads, so neither does the order in which an entry's contributions are added.
"""

from __future__ import annotations

import itertools

import numpy as np

from schurad.backend.block_loop import loop_text
from schurad.backend.instructions import Instructions
from schurad.backend.job import Job, Place
from schurad.backend.layout import Layout, layouts, pick
from schurad.backend.strips import strips
from schurad.derive.programs import ElementGroup
from schurad.native import jit
from schurad.tape.tape import CONSTANTS, WORK

_TASK_NANOSECONDS, _MOST_TASKS, _MOST_STRIP_TASKS = 6000, 800, 8
_LONGEST_LOOP, _MOST_OUTPUTS = 2000, 300  # beyond these, the time to compile grows faster than the program
_CHEAP = {"add", "sub", "mul", "neg", "square", "where"}
Words = list[int | np.ndarray]


def block_loops(
    job: Job, block: ElementGroup, targets: list[np.ndarray], target: Place, untouched: np.ndarray, to_set: np.ndarray
) -> list[_Loop]:
    """`untouched` marks the entries that nothing has written yet, and `to_set` those that no stream writes first."""
    short = block.program.operations().total() <= _LONGEST_LOOP and len(targets) <= _MOST_OUTPUTS
    kind = _Loop if short else _Strips
    return [
        kind(job, layout, targets, target, untouched, to_set)
        for layout in layouts(block, targets, job.width if short else 1)
    ]


def stretches(mask: np.ndarray) -> np.ndarray:
    """The start and stop of each run of true items."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def _nanoseconds(layout: Layout) -> float:
    """A rough cost of one lane."""
    operations = layout.block.program.operations()
    arithmetic = sum(count * (0.03 if name in _CHEAP else 0.4) for name, count in operations.items())
    streamed = sum(stream.stride for stream in layout.streams)
    return 0.2 + arithmetic + 0.1 * streamed + 0.5 * len(layout.scattered) + 0.05 * len(layout.sums)


class _Loop:
    """The calls of one layout's loop. Each performs a chunk: lanes of one run and one task."""

    def __init__(
        self,
        job: Job,
        layout: Layout,
        targets: list[np.ndarray],
        target: Place,
        untouched: np.ndarray,
        to_set: np.ndarray,
    ) -> None:
        self.job, self.layout, self.targets, self.target = job, layout, targets, target
        count, self.cost = len(layout.lanes), _nanoseconds(layout)
        self.task_lanes = self._task_lanes(count)
        self.starts = np.array(sorted({*layout.run_starts.tolist(), *range(0, count, self.task_lanes)}))
        self.counts, self.first_lanes = np.diff(self.starts, append=count), layout.lanes[self.starts]
        self.scattered = np.empty((count, len(layout.scattered)), np.int32)
        for start in range(0, count, 4096):  # in pieces that fit the cache
            for column, k in enumerate(layout.scattered):
                self.scattered[start : start + 4096, column] = targets[k][layout.lanes[start : start + 4096]]
        self.extents = np.zeros((len(self.starts), len(layout.streams), 2), int)  # what each stream writes in a chunk
        for s, stream in enumerate(layout.streams):
            first = targets[next(iter(stream.offsets))][self.first_lanes]
            self.extents[:, s] = np.stack([first, first + stream.stride * (self.counts - 1) + stream.reach + 1], 1)
        self.sum_targets = np.array([pick(targets[k], self.first_lanes) for k in layout.sums], np.int32).T.ravel()
        self.phases = self._colour(len(untouched))
        if layout.streams:
            untouched[self.scattered] = False
        self.fresh = self._claim(untouched, to_set)
        untouched[self.sum_targets] = False
        if not layout.streams and untouched.any():
            untouched[self.scattered] = False

    def _task_lanes(self, count: int) -> int:
        return max(512, int(_TASK_NANOSECONDS / self.cost), count // _MOST_TASKS) // 64 * 64

    def _colour(self, size: int) -> list[list[range]]:
        """The tasks of each phase, as ranges of chunks. A task takes the first phase that leaves its entries alone."""
        bounds = np.searchsorted(self.starts, np.arange(0, len(self.layout.lanes) + self.task_lanes, self.task_lanes))
        phases: list[list[range]] = [[] for _ in range(32)]
        taken = np.zeros(size, np.uint32)  # by entry, a bit for each phase that writes it
        for task, chunks in enumerate(map(range, bounds[:-1], bounds[1:])):
            places: list[slice | np.ndarray] = [
                slice(*extent) for extent in self.extents[chunks].reshape(-1, 2).tolist()
            ]
            places.append(self.scattered[task * self.task_lanes : (task + 1) * self.task_lanes].ravel().astype(np.intp))
            seen = [taken[place] for place in places]
            busy = int(np.bitwise_or.reduce(np.concatenate(seen)))
            bit = ~busy & (busy + 1)
            if bit >> 32:
                phases.append([chunks])
                continue
            phases[bit.bit_length() - 1].append(chunks)
            for place, bits in zip(places, seen, strict=True):
                taken[place] = bits | np.uint32(bit)
        return [phase for phase in phases if phase]

    def _claim(self, untouched: np.ndarray, to_set: np.ndarray) -> np.ndarray:
        """For each stream of each chunk, the longest stretch that it is the first to write."""
        fresh = np.zeros_like(self.extents)
        for chunk in (chunk for phase in self.phases for task in phase for chunk in task):
            extents = self.extents[chunk].tolist()
            for (start, stop), (other_start, other_stop) in itertools.combinations(extents, 2):
                untouched[max(start, other_start) : min(stop, other_stop)] = False  # a chunk's streams run side by side
            for s, (start, stop) in enumerate(extents):
                if len(free := stretches(untouched[start:stop])):
                    first, last = fresh[chunk, s] = free[(free[:, 1] - free[:, 0]).argmax()]
                    to_set[start + first : start + last] = untouched[start:stop] = False
        return fresh

    def _routine(self) -> tuple[int, Words]:
        """Its address, and its words up to the place of the sums."""
        job, layout, item = self.job, self.layout, self.job.dtype.itemsize
        words: Words = [self.counts]
        for key, data in layout.block.inputs.items():
            if key in layout.strides:
                words += key[0], item * pick(data, self.first_lanes).astype(np.int64)
            elif key[0] == CONSTANTS:
                words += CONSTANTS, job.constant(data[layout.lanes])[1] + item * self.starts
            else:
                words += key[0], 0, CONSTANTS, job.constant(data[layout.lanes])[1] + 4 * self.starts
        for s in range(len(layout.streams)):
            words += self.target[0], self.target[1] + item * self.extents[:, s, 0], *self.fresh[:, s].T
        library = jit.compiled(loop_text(layout, job.width, job.wide))
        job.keep(library)
        return library.address("loop"), words

    def add_phases(self) -> None:
        job, layout = self.job, self.layout
        routine, words = self._routine()
        sums = job.place(WORK, job.allocate(len(self.sum_targets)))
        words += WORK, sums[1] + job.dtype.itemsize * len(layout.sums) * np.arange(len(self.starts))
        words += *self.target, CONSTANTS, job.constant(self.scattered)[1] + 4 * len(layout.scattered) * self.starts
        calls = job.calls(routine, np.stack(np.broadcast_arrays(*words), axis=1))
        for phase in self.phases:
            job.phase([calls[task.start : task.stop] for task in phase], len(phase) * self.task_lanes * self.cost)
        if count := len(self.sum_targets):
            indices = job.constant(self.sum_targets), job.constant(np.arange(count))
            job.phase([job.call("add", count, self.target, sums, *indices)])


class _Strips(_Loop):
    def _task_lanes(self, count: int) -> int:
        return (count // _MOST_STRIP_TASKS // 64 + 1) * 64  # few tasks, since each has slots of its own

    def _routine(self) -> tuple[int, Words]:
        job, layout, block = self.job, self.layout, self.layout.block
        code, lanes = Instructions(block.program), job.constant(np.arange(block.lanes))[1]
        inputs = []
        for buffer, (slots, offsets) in code.inputs.items():
            for slot, offset in zip(slots.tolist(), offsets.tolist(), strict=True):
                data = block.inputs[buffer, offset]
                start, indices = (job.constant(data)[1], lanes) if buffer == CONSTANTS else (0, job.constant(data)[1])
                inputs.append([slot, buffer, start, indices, len(data) > 1])
        table = np.array(inputs, np.int64)
        job.keep(table)
        firsts = np.array([job.allocate(code.slot_count * job.width) for _ in self.starts])
        places = firsts[:, None, None] + job.width * code.literals[0][:, None] + np.arange(job.width)
        job.presets.append((places, code.literals[1][:, None]))
        words: Words = [self.counts, len(inputs), len(code.words), len(layout.sums), len(layout.scattered), self.starts]
        words += CONSTANTS, table.ctypes.data, *job.constant(code.words), WORK, job.dtype.itemsize * firsts
        words += job.constant(code.outputs[layout.sums + layout.scattered])
        return strips(job.width, job.wide).address("strips"), words

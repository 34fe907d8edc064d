"""Numbers for one request: by Python at first if the problem is small, and by machine code if it is large or hot."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from schurad.backend.pattern import compress
from schurad.derive.elements import LARGE
from schurad.derive.programs import Assembly, ElementGroup, PartitionedProgram
from schurad.native.kernels import view
from schurad.progress import report
from schurad.set_up import set_up_once, setting_up
from schurad.tape.operations import UNARY
from schurad.tape.program import Program
from schurad.tape.signature import Buffers
from schurad.tape.tape import RESULT, VARIABLES, WORK
from schurad.tape.walk import Walk

if TYPE_CHECKING:
    from schurad.backend.job import Job

_HOT = 20_000  # operations that Python performs before machine code takes over
_HAS_LONG_DOUBLE = np.finfo(np.longdouble).nmant == 63
_SLAB = 2**19  # entries of a batch that one run of its job gives


class _Compiled:
    """A job, and its twin in long doubles for the points where a divisor is extreme."""

    def __init__(self, build: Callable[[bool], Job]) -> None:
        self._build = build
        self._jobs: dict[bool, Job] = {}

    def job(self, wide: bool) -> Job:
        if wide not in self._jobs:
            with setting_up("compiling"):
                self._jobs[wide] = self._jobs.get(wide) or self._build(wide)
        return self._jobs[wide]

    def run(self, buffers: Buffers, out: np.ndarray) -> None:
        if not self.job(False).run(buffers, out):
            return
        if not _HAS_LONG_DOUBLE:
            message = "A divisor is beyond 1e±100, so entries may have overflowed or underflowed. Rescale the problem."
            return warnings.warn(message, RuntimeWarning, stacklevel=4)
        wide = np.empty(out.shape, np.longdouble)
        self.job(True).run({buffer: array.astype(np.longdouble) for buffer, array in buffers.items()}, wide)
        with np.errstate(all="ignore"):
            out[...] = wide


class Evaluator:
    """Gives the entries of a sparse matrix of this shape; or, without `sparse`, of a whole row or column."""

    def __init__(
        self, program: PartitionedProgram, shape: tuple[int, int], sparse: bool, both_triangles: bool = False
    ) -> None:
        self.program, self._result = program, program.result
        report("finding the pattern")
        rows, columns = _coordinates(self._result)
        if sparse:
            self.pattern, self._places = compress(shape, rows, columns)
        else:
            self._places = rows + columns
        self._computed = len(self.pattern.indices) if sparse else shape[0] * shape[1]
        self._sources = None  # of the stored entries among the computed ones, if they differ
        if both_triangles:
            self.pattern, self._sources = self.pattern.mirrored()
        self.size = self._computed if self._sources is None else len(self._sources)
        single = program.single_program
        self._small = single is not None and single.tape.size < 10 * LARGE
        self._heat = 0 if self._small else _HOT
        self._compiled = _Compiled(self._build)
        self._batch: _Compiled | None = None
        self._spreading: tuple[np.ndarray, np.ndarray] | None = None

    def operations(self) -> Counter[str]:
        earlier, result = self.program.intermediates, self._result
        return sum((stage.operations(stage.size) for stage in earlier), result.operations(self._computed))

    @set_up_once
    def _program(self) -> Program:
        """A small problem's program, with an output for each stored entry."""
        rest = self._result.remainder
        assert rest is not None
        nodes = np.zeros(self._computed, np.int32)
        nodes[self._places] = rest.outputs
        return Program(rest.tape, nodes if self._sources is None else nodes[self._sources])

    @set_up_once
    def _walk(self) -> Walk:
        return Walk(self._program)

    @set_up_once
    def _python_cost(self) -> int:
        """What one evaluation in Python costs, in operations."""
        uses, tape = self._program.uses(), self._program.tape
        return 50 + int(np.count_nonzero((uses > 0) & (view(tape.op)[: tape.size] >= UNARY)))

    def values(self, buffers: Buffers, out: np.ndarray) -> np.ndarray:
        if self._heat < _HOT:
            self._heat += self._python_cost
            out[:] = self._walk.evaluate(buffers)
        elif not self._small:
            self._compiled.run(buffers, out)
        elif self._compiled.job(False).run(buffers, out):
            out[:] = self._walk.evaluate(buffers, wide=True)
        return out

    def _build(self, wide: bool) -> Job:
        from schurad.backend.assembly import Placed, assemble, gather
        from schurad.backend.job import Job

        job = Job(self.program.work_size, wide)
        if self._small:
            assemble(job, Placed(self.size, [], (self._program, np.arange(self.size))), (RESULT, 0))
            return job
        for stage in self.program.intermediates:
            placed = Placed(stage.size, *_dealt(stage, _coordinates(stage)[0]))
            assemble(job, placed, job.place(WORK, stage.offset))
        target = (RESULT, 0) if self._sources is None else job.place(WORK, job.allocate(self._computed))
        assemble(job, Placed(self._computed, *_dealt(self._result, self._places)), target)
        if self._sources is not None:
            gather(job, (RESULT, 0), target, self._sources)
        return job

    def _spread(self, symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
        """Places in the flat dense matrix, and the stored entry that goes to each."""
        if self._spreading is None:
            rows, columns = self.pattern.rows.astype(np.int64), self.pattern.indices.astype(np.int64)
            width, entries = self.pattern.shape[1], np.arange(self.size)
            off = (rows != columns) & (symmetric and self._sources is None)
            places = np.append(rows * width + columns, (columns * width + rows)[off])
            self._spreading = places, np.append(entries, entries[off])
        return self._spreading

    def dense(self, buffers: Buffers, symmetric: bool) -> np.ndarray:
        """A flat dense matrix for each row of the variables' buffer. With `symmetric`, entries are also reflected."""
        points, (height, width), (places, entries) = buffers[VARIABLES], self.pattern.shape, self._spread(symmetric)
        lanes = min(4096, _SLAB // max(1, height * width))
        if self._small and lanes >= 64 and self.size and len(points) * (self._python_cost) > _HOT:
            return self._in_slabs(buffers, lanes, places, entries)
        result, values = np.zeros((len(points), height * width)), np.empty(self.size)
        for k in range(len(points)):
            result[k][places] = self.values({**buffers, VARIABLES: points[k]}, values)[entries]
        return result

    def _in_slabs(self, buffers: Buffers, lanes: int, places: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """A batch as a block whose lanes are points."""
        points, size = buffers[VARIABLES], self.pattern.shape[0] * self.pattern.shape[1]

        def build(wide: bool) -> Job:
            from schurad.backend.assembly import Placed, assemble
            from schurad.backend.job import Job

            program, lane = (
                Program(self._program.tape, self._program.outputs[entries]),
                np.arange(lanes, dtype=np.int32),
            )
            keys = [(program.tape.a[v], program.tape.b[v]) for v in program.inputs().tolist()]
            inputs = {(a, b): lane * width + b if a == VARIABLES else np.array([b], np.int32) for a, b in keys}
            targets = [lane * size + place for place in places.tolist()]
            job = Job(0, wide)
            assemble(job, Placed(lanes * size, [(ElementGroup(program, lanes, inputs, [], []), targets)]), (RESULT, 0))
            return job

        width = points.shape[1]
        self._batch = self._batch or _Compiled(build)
        result = np.empty((len(points), size))
        whole = len(points) // lanes * lanes
        for start in range(0, whole, lanes):
            self._batch.run({**buffers, VARIABLES: points[start : start + lanes]}, result[start : start + lanes])
        if whole < len(points):
            padded = np.empty((lanes, size))
            self._batch.run({**buffers, VARIABLES: np.resize(points[whole:], (lanes, width))}, padded)
            result[whole:] = padded[: len(points) - whole]
        return result


def _coordinates(stage: Assembly) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of every contribution. One that all lanes make to the same entry is listed once."""
    pairs = [
        np.broadcast_arrays(*pair) for block in stage.groups for pair in zip(block.rows, block.columns, strict=True)
    ]
    pairs.append(
        (stage.remainder.rows, stage.remainder.columns) if stage.remainder else (np.zeros(0, int), np.zeros(0, int))
    )
    rows, columns = (np.concatenate(side, dtype=np.int32) for side in zip(*pairs, strict=True))
    return rows, columns


def _dealt(
    stage: Assembly, places: np.ndarray
) -> tuple[list[tuple[ElementGroup, list[np.ndarray]]], tuple[Program, np.ndarray] | None]:
    """Hand each part the places of its contributions, which stand in the order of `_coordinates`."""
    blocks = []
    for block in stage.groups:
        lengths = [max(len(rows), len(columns)) for rows, columns in zip(block.rows, block.columns, strict=True)]
        *targets, places = np.split(places, np.cumsum(lengths))
        blocks.append((block, targets))
    return blocks, (stage.remainder, places) if stage.remainder and len(places) else None

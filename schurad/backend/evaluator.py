"""Evaluating a derivative's program, in Python or as machine code.

A large program is compiled at once. A small one is walked in Python, which needs no set-up, until it has been evaluated
so often that machine code pays. The modules that make machine code are imported only then, as LLVM is slow to load.
That first job leaves some parts to the interpreter. A hot derivative gets a second one: see `promotion.py`.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from schurad.backend.pattern import compress
from schurad.backend.promotion import Origin, Promotion
from schurad.derive.elements import LARGE
from schurad.derive.programs import Assembly, ElementGroup, PartitionedProgram
from schurad.native.kernels import view
from schurad.progress import report
from schurad.set_up import cached, set_up_once
from schurad.tape.batches import at_point, at_points, has_rows, with_plain_keys
from schurad.tape.operations import UNARY
from schurad.tape.program import Program
from schurad.tape.signature import Buffers
from schurad.tape.singular_values import written_out
from schurad.tape.tape import VARIABLES, WORK
from schurad.tape.walk import Walk

if TYPE_CHECKING:
    from schurad.backend.assembly import PlacedParts
    from schurad.backend.job import Job

_PYTHON_BUDGET = 20_000  # the operations that Python performs before machine code takes over
_HAS_LONG_DOUBLE = np.finfo(np.longdouble).nmant == 63
_MOST_BATCH_ENTRIES = 2**19  # that one run of a job computes, for a batch of points


class _LazyJob:
    """A job that is built when it is first run. A second one, in long doubles, is built if a divisor is extreme."""

    def __init__(self, build: Callable[[bool], Job]) -> None:
        self._build = build
        self._jobs: dict[bool, Job] = {}

    def job(self, wide: bool) -> Job:
        return self._jobs.get(wide) or cached(self._jobs, wide, lambda: self._build(wide), "compiling")

    def run(self, buffers: Buffers, out: np.ndarray) -> None:
        if self.job(False).run(buffers, out):
            self.run_wide(buffers, out)

    def run_wide(self, buffers: Buffers, out: np.ndarray) -> None:
        if not _HAS_LONG_DOUBLE:
            message = "A divisor is beyond 1e±60, so entries may have overflowed or underflowed. Rescale the problem."
            return warnings.warn(message, RuntimeWarning, stacklevel=4)
        wide = np.empty(out.shape, np.longdouble)
        self.job(True).run({buffer: array.astype(np.longdouble) for buffer, array in buffers.items()}, wide)
        with np.errstate(all="ignore"):
            out[...] = wide


class Evaluator:
    """Computes the stored entries of a matrix of this shape.

    With `sparse`, those are the entries of `pattern`. Without it, the matrix is one row or column, and all are stored.
    With `both_triangles`, the program computes the lower triangle of a symmetric matrix, and the whole is stored.
    `origin` is what the program was derived from, if it may be derived again once it is hot.
    """

    def __init__(
        self,
        program: PartitionedProgram,
        shape: tuple[int, int],
        sparse: bool,
        both_triangles: bool = False,
        origin: Origin | None = None,
    ) -> None:
        self.program, self._is_sparse = program, sparse
        report("finding the pattern")
        rows, columns = program.result.coordinates()
        if sparse:  # `_entries` gives each contribution the number of the computed entry that it is added to
            self.pattern, self._entries = compress(shape, rows, columns)
        else:
            self._entries = rows + columns
        self._computed_count = len(self.pattern.indices) if sparse else shape[0] * shape[1]
        self._origins = None  # for each stored entry, the computed entry that it equals, unless the two lists agree
        if both_triangles:
            self.pattern, self._origins = self.pattern.symmetrised()
        self.size = self._computed_count if self._origins is None else len(self._origins)
        single = program.single_program
        self._is_small = single is not None and max(single.tape.size, self.size) < 10 * LARGE
        self._python_budget = _PYTHON_BUDGET if self._is_small else 0
        self._job = _LazyJob(lambda wide: self._build_job(self.program, self._entries, wide))
        self._promotion, self.is_hot = Promotion(program, origin), False
        self._batch_jobs: dict[frozenset[tuple[int, int]], _LazyJob] = {}  # by the buffers with rows, and their widths
        self._dense_layout: tuple[np.ndarray, np.ndarray] | None = None

    def operations(self) -> Counter[str]:
        """Count the operations of one evaluation, by name."""
        earlier = (assembly.operations(assembly.size) for assembly in self.program.intermediates)
        return sum(earlier, self.program.result.operations(self._computed_count))

    def values(self, buffers: Buffers, out: np.ndarray | None = None) -> np.ndarray:
        """Return the stored entries, in `out` if it is given."""
        if out is None:
            out = np.empty(self.size)
        if self._python_budget > 0:
            self._python_budget -= self._python_cost
            out[:] = self._walk.evaluate(buffers)
            return out
        job = self.hot_job if self.is_hot else self._job.job(False)
        met_extreme_divisor = job.run(buffers, out)
        if met_extreme_divisor and self._is_small:
            out[:] = self._walk.evaluate(buffers, wide=True)
        elif met_extreme_divisor:
            self._job.run_wide(buffers, out)
        elif not self.is_hot and self._promotion.is_due_after_call(job.avoidable_nanoseconds):
            # Only ordinary calls count. So a program with an extreme literal divisor, which the interpreter notices
            # and compiled code does not, never becomes hot.
            self.promote()
        return out

    def interpreted_values(self, buffers: Buffers) -> np.ndarray:
        """Return the stored entries without ever compiling the whole program, so that a call can be timed."""
        self._job.run(buffers, out := np.empty(self.size))
        return out

    def promote(self) -> None:
        """Compile every part, and use that code from now on."""
        self._python_budget, self.is_hot = 0, self.hot_job is not None

    @set_up_once
    def hot_job(self) -> Job:
        """The job in which every part is compiled. It stores the same entries as the first, in the same order."""
        program = self._promotion.hot_program
        if program is self.program or (entries := self._entries_of(program)) is None:
            program, entries = self.program, self._entries
        return self._build_job(program, entries, wide=False, is_hot=True)

    def _entries_of(self, program: PartitionedProgram) -> np.ndarray | None:
        """Return `_entries` for another program of this derivative, or None if it computes one outside the pattern."""
        rows, columns = program.result.coordinates()
        if not self._is_sparse:
            return rows + columns
        width = self.pattern.shape[1]
        stored = self.pattern.rows.astype(np.int64) * width + self.pattern.indices
        wanted = rows.astype(np.int64) * width + columns
        places = np.searchsorted(stored, wanted).astype(np.int32)
        if not np.array_equal(np.append(stored, -1)[places], wanted):
            return None
        return places if self._origins is None else self._origins[places]

    def dense(self, buffers: Buffers, symmetric: bool) -> np.ndarray:
        """Return a flat dense matrix for each row of the variables' buffer. With `symmetric`, fill both triangles."""
        points, (height, width) = buffers[VARIABLES], self.pattern.shape
        positions, entries = self.dense_positions(symmetric)
        lanes = min(4096, _MOST_BATCH_ENTRIES // max(1, height * width))
        can_be_batched = self._is_small and lanes >= 64 and self.size and len(points) > 1
        if can_be_batched and len(points) * self._python_cost > _PYTHON_BUDGET:
            rows = with_plain_keys({key: array for key, array in buffers.items() if has_rows(key)})
            widths = {buffer: array[0].size for buffer, array in rows.items()}
            job = _LazyJob(lambda wide: self._build_batch_job(wide, lanes, widths, positions, entries))
            job = self._batch_jobs.setdefault(frozenset(widths.items()), job)
            return _run_in_batches(job, buffers, lanes, height * width)
        result, values = np.zeros((len(points), height * width)), np.empty(self.size)
        for k in range(len(points)):
            result[k][positions] = self.values(at_point(buffers, k), values)[entries]
        return result

    @set_up_once
    def _small_program(self) -> Program:
        """The program of a small derivative, with one output for each stored entry."""
        program = self.program.single_program
        assert program is not None
        nodes = np.zeros(self._computed_count, np.int32)
        nodes[self._entries] = program.outputs
        return written_out(Program(program.tape, nodes if self._origins is None else nodes[self._origins]))

    @set_up_once
    def _walk(self) -> Walk:
        return Walk(self._small_program)

    @set_up_once
    def _python_cost(self) -> int:
        """The cost of one evaluation in Python, in operations. The call itself costs about as much as 50."""
        uses, tape = self._small_program.uses(), self._small_program.tape
        return 50 + int(np.count_nonzero((uses > 0) & (view(tape.op)[: tape.size] >= UNARY)))

    def dense_positions(self, symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return positions in the flat dense matrix, and the stored entry that goes to each."""
        if self._dense_layout is None:
            rows, columns = self.pattern.rows.astype(np.int64), self.pattern.indices.astype(np.int64)
            width, entries = self.pattern.shape[1], np.arange(self.size)
            reflected = (rows != columns) & (symmetric and self._origins is None)
            positions = np.append(rows * width + columns, (columns * width + rows)[reflected])
            self._dense_layout = positions, np.append(entries, entries[reflected])
        return self._dense_layout

    def _build_job(self, program: PartitionedProgram, entries: np.ndarray, wide: bool, is_hot: bool = False) -> Job:
        from schurad.backend.assembly import START_OF_RESULT, PlacedParts, assemble, gather
        from schurad.backend.job import Job

        job = Job(program.work_size, wide, is_hot)
        if self._is_small and program is self.program:
            assemble(job, PlacedParts(self.size, [], (self._small_program, np.arange(self.size))), START_OF_RESULT)
            return job
        for assembly in program.intermediates:
            rows, _ = assembly.coordinates()
            assemble(job, _place_parts(assembly, assembly.size, rows), job.place(WORK, assembly.offset))
        computed = START_OF_RESULT if self._origins is None else job.place(WORK, job.allocate(self._computed_count))
        assemble(job, _place_parts(program.result, self._computed_count, entries), computed)
        if self._origins is not None:
            gather(job, START_OF_RESULT, computed, self._origins)
        return job

    def _build_batch_job(
        self, wide: bool, lanes: int, widths: dict[int, int], positions: np.ndarray, entries: np.ndarray
    ) -> Job:
        """Build a job for the dense matrices at so many points. It treats the points as the lanes of one group."""
        from schurad.backend.assembly import START_OF_RESULT, PlacedParts, assemble
        from schurad.backend.job import Job

        tape, lane = self._small_program.tape, np.arange(lanes, dtype=np.int32)
        program = Program(tape, self._small_program.outputs[entries])
        inputs = {}
        for v in program.inputs().tolist():
            buffer, offset = tape.a[v], tape.b[v]
            inputs[buffer, offset] = (
                lane * widths[buffer] + offset if buffer in widths else np.array([offset], np.int32)
            )
        matrix_size = self.pattern.shape[0] * self.pattern.shape[1]
        indices = [lane * matrix_size + position for position in positions.tolist()]
        job, group = Job(0, wide), ElementGroup(program, lanes, inputs, [], [])
        assemble(job, PlacedParts(lanes * matrix_size, [(group, indices)]), START_OF_RESULT)
        return job


def _run_in_batches(job: _LazyJob, buffers: Buffers, lanes: int, matrix_size: int) -> np.ndarray:
    """Evaluate any number of points by a job that takes exactly `lanes` of them. The last batch is padded."""
    points = buffers[VARIABLES]
    result = np.empty((len(points), matrix_size))
    in_full_batches = len(points) // lanes * lanes
    for start in range(0, in_full_batches, lanes):
        job.run(with_plain_keys(at_points(buffers, slice(start, start + lanes))), result[start : start + lanes])
    if in_full_batches < len(points):
        padded = np.empty((lanes, matrix_size))
        rows = np.resize(np.arange(in_full_batches, len(points)), lanes)
        job.run(with_plain_keys(at_points(buffers, rows)), padded)
        result[in_full_batches:] = padded[: len(points) - in_full_batches]
    return result


def _place_parts(assembly: Assembly, size: int, entries: np.ndarray) -> PlacedParts:
    """Give each part its share of `entries`, which has an item for each contribution, as `coordinates` lists them."""
    from schurad.backend.assembly import PlacedParts

    groups = []
    for group in assembly.groups:
        lengths = [max(len(rows), len(columns)) for rows, columns in zip(group.rows, group.columns, strict=True)]
        *indices, entries = np.split(entries, np.cumsum(lengths))
        groups.append((replace(group, program=written_out(group.program)), indices))
    remainder = (written_out(assembly.remainder), entries) if assembly.remainder and len(entries) else None
    return PlacedParts(size, groups, remainder)

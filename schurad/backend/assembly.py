"""Adding to a job the calls that compute one array, as the sum of the contributions of its parts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from schurad.backend.instructions import Instructions
from schurad.backend.job import Job, Place, Task
from schurad.backend.loops import LoopTarget, plan_loops, true_ranges
from schurad.backend.promotion import MOST_STRAIGHT_OPERATIONS, is_worth_straight_line
from schurad.backend.straight_line import straight_line
from schurad.derive.programs import ElementGroup
from schurad.native.kernels import view
from schurad.progress import report
from schurad.tape.operations import FLOAT
from schurad.tape.program import Program
from schurad.tape.tape import RESULT, WORK

_ITEMS_PER_TASK = 16_384  # that are cleared, copied or gathered
START_OF_RESULT = Place(RESULT, 0)


@dataclass(frozen=True)
class PlacedParts:
    """The parts of an array of `size` items. Each part comes with the indices that its outputs are added to."""

    size: int
    groups: list[tuple[ElementGroup, list[np.ndarray]]]  # the indices are given for each output and each lane
    remainder: tuple[Program, np.ndarray] | None = None


def assemble(job: Job, parts: PlacedParts, place: Place, precompute: bool = True) -> None:
    """Add the phases that fill the array at `place`. With `precompute`, constant parts are computed once, now."""
    if not parts.groups and parts.remainder:
        program, indices = parts.remainder
        if np.array_equal(np.sort(indices), np.arange(parts.size)):  # each item is exactly one output
            if job.is_hot and is_worth_straight_line(program):
                return _store_by_straight_line(job, program, indices, place)
            slots, output_slots = _interpret(job, program)
            return gather(job, place, slots, output_slots[np.argsort(indices)])
    constant_sum = None
    if precompute and any(group.is_constant for group, _ in parts.groups):
        constant_sum, parts = _split_off_constants(parts, job.wide)
    report("compiling loops")
    target = LoopTarget(place, np.full(parts.size, constant_sum is None), np.ones(parts.size, bool))
    loops = plan_loops(job, parts.groups, target)
    _initialise(job, target, constant_sum)
    for loop in loops:
        loop.add_phases()
    if parts.remainder:
        program, indices = parts.remainder
        if job.is_hot and is_worth_straight_line(program):
            return straight_line(job, program, indices, place, add=True)
        slots, output_slots = _interpret(job, program)
        job.add_phase([job.call("add", len(indices), place, slots, job.constant(indices), job.constant(output_slots))])


def gather(job: Job, target: Place, source: Place, origins: np.ndarray) -> None:
    """Add a phase that sets target[k] = source[origins[k]]."""
    indices, item_bytes, count = job.constant(origins), job.dtype.itemsize, len(origins)
    tasks = [
        job.call("gather", min(_ITEMS_PER_TASK, count - k), target.plus(item_bytes * k), source, indices.plus(4 * k))
        for k in range(0, count, _ITEMS_PER_TASK)
    ]
    job.add_phase(tasks, nanoseconds=0.3 * count)


def _store_by_straight_line(job: Job, program: Program, indices: np.ndarray, place: Place) -> None:
    """Add the phases that set item indices[k] to output k. If many are literals, those are copied as a block."""
    is_literal = view(program.tape.op)[program.outputs] <= FLOAT
    if 4 * np.count_nonzero(is_literal) > len(indices):
        literals = np.zeros(len(indices))
        literals[indices[is_literal]] = program.tape.floats(program.outputs[is_literal])
        job.add_phase([job.call("copy", literals.nbytes, place, job.constant(literals))], 0.2 * len(indices))
        program, indices = Program(program.tape, program.outputs[~is_literal]), indices[~is_literal]
    straight_line(job, program, indices, place, add=False)


def _split_off_constants(parts: PlacedParts, wide: bool) -> tuple[np.ndarray | None, PlacedParts]:
    """Return the sum of the parts that do not depend on the point, and the other parts."""
    constant_groups = [part for part in parts.groups if part[0].is_constant]
    varying_groups = [part for part in parts.groups if not part[0].is_constant]
    remainder_is_constant = parts.remainder is not None and not len(parts.remainder[0].inputs())
    job = Job(0, wide)
    constant_parts = PlacedParts(parts.size, constant_groups, parts.remainder if remainder_is_constant else None)
    assemble(job, constant_parts, START_OF_RESULT, precompute=False)
    total = np.empty(parts.size, job.dtype)
    if job.run({}, total):  # a divisor is extreme, and every evaluation must find that out for itself
        return None, parts
    return total, PlacedParts(parts.size, varying_groups, None if remainder_is_constant else parts.remainder)


def _initialise(job: Job, target: LoopTarget, values: np.ndarray | None) -> None:
    """Add a phase that gives the items which need it their first values. These are 0 if `values` is None."""
    places = [target.place] if values is None else [target.place, job.constant(values)]
    routine, item_bytes = "clear" if values is None else "copy", job.dtype.itemsize
    tasks: list[Task] = [[]]
    total = 0
    for start, stop in true_ranges(target.needs_initialising).tolist():
        for k in range(start, stop, _ITEMS_PER_TASK):
            count = min(_ITEMS_PER_TASK, stop - k)
            tasks[-1] += job.call(routine, item_bytes * count, *(place.plus(item_bytes * k) for place in places))
            total += count
            if total >= _ITEMS_PER_TASK * len(tasks):
                tasks.append([])
    job.add_phase([task for task in tasks if task], nanoseconds=0.2 * total)


def _interpret(job: Job, program: Program) -> tuple[Place, np.ndarray]:
    """Add a phase that interprets a program. Return the place of its slots, and the slot of each output."""
    code = Instructions(program)
    first_slot = job.allocate(code.slot_count)
    slots = job.place(WORK, first_slot)
    job.presets.append((first_slot + code.literal_slots, code.literal_values))
    task: Task = []
    for buffer, (input_slots, offsets) in code.inputs.items():
        indices = job.constant(input_slots), job.constant(offsets)
        task += job.call("place", len(input_slots), slots, Place(buffer, 0), *indices)
    task += job.call("interpret", len(code.words), job.constant(code.words), slots)
    nanoseconds = 0.6 * len(code.words) + len(program.outputs)
    job.add_phase([task], nanoseconds)
    job.avoidable_nanoseconds += nanoseconds if len(code.words) <= 4 * MOST_STRAIGHT_OPERATIONS else 0
    return slots, code.output_slots

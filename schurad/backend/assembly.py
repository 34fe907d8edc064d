"""Turning a stage's parts into the tasks of a job."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from schurad.backend.instructions import Instructions
from schurad.backend.job import Job, Place, Task
from schurad.backend.loops import block_loops, stretches
from schurad.derive.programs import ElementGroup
from schurad.progress import report
from schurad.tape.program import Program
from schurad.tape.tape import RESULT, WORK

_STRETCH = 16_384  # items that one task clears, copies or gathers


@dataclass(frozen=True)
class Placed:
    """A stage's parts, with the place in its array of every output."""

    size: int
    blocks: list[tuple[ElementGroup, list[np.ndarray]]]
    rest: tuple[Program, np.ndarray] | None = None


def moved(place: Place, offset: int) -> Place:
    return place[0], place[1] + offset


def gather(job: Job, target: Place, source: Place, sources: np.ndarray) -> None:
    """target[k] = source[sources[k]]"""
    indices, item = job.constant(sources), job.dtype.itemsize
    tasks = [
        job.call("gather", min(_STRETCH, len(sources) - k), moved(target, item * k), source, moved(indices, 4 * k))
        for k in range(0, len(sources), _STRETCH)
    ]
    job.phase(tasks, 0.3 * len(sources))


def assemble(job: Job, parts: Placed, target: Place, hoist: bool = True) -> None:
    """Add to the job what fills the array at `target`."""
    if not parts.blocks and parts.rest and np.array_equal(np.sort(parts.rest[1]), np.arange(parts.size)):
        slots, outputs = _interpret(job, parts.rest[0])
        return gather(job, target, slots, outputs[np.argsort(parts.rest[1])])
    base = None
    if hoist and any(block.is_constant for block, _ in parts.blocks):
        base, parts = _hoisted(parts, job.wide)
    report("compiling loops")
    # An entry is set first, unless a stream reaches it before anything else does.
    untouched, to_set = np.full(parts.size, base is None), np.ones(parts.size, bool)
    loops = [loop for part in parts.blocks for loop in block_loops(job, *part, target, untouched, to_set)]
    _set(job, target, to_set, base)
    for loop in loops:
        loop.add_phases()
    if parts.rest:
        slots, outputs = _interpret(job, parts.rest[0])
        job.phase([job.call("add", len(outputs), target, slots, job.constant(parts.rest[1]), job.constant(outputs))])


def _hoisted(parts: Placed, wide: bool) -> tuple[np.ndarray | None, Placed]:
    """The sum of the parts that do not depend on the point, and the other parts."""
    fixed_rest = parts.rest is not None and not len(parts.rest[0].inputs())
    fixed, varying = ([pair for pair in parts.blocks if pair[0].is_constant == wanted] for wanted in (True, False))
    job = Job(0, wide)
    assemble(job, Placed(parts.size, fixed, parts.rest if fixed_rest else None), (RESULT, 0), hoist=False)
    base = np.empty(parts.size, job.dtype)
    if job.run({}, base):  # an extreme divisor, which each evaluation must get to see
        return None, parts
    return base, Placed(parts.size, varying, None if fixed_rest else parts.rest)


def _set(job: Job, target: Place, wanted: np.ndarray, base: np.ndarray | None) -> None:
    source, item = None if base is None else job.constant(base), job.dtype.itemsize
    tasks: list[Task] = [[]]
    total = 0
    for start, stop in stretches(wanted).tolist():
        for k in range(start, stop, _STRETCH):
            count, places = min(_STRETCH, stop - k), [moved(p, item * k) for p in (target, source) if p]
            tasks[-1] += job.call("copy" if source else "clear", item * count, *places)
            total += count
            if total >= _STRETCH * len(tasks):
                tasks.append([])
    job.phase([task for task in tasks if task], 0.2 * total)


def _interpret(job: Job, program: Program) -> tuple[Place, np.ndarray]:
    """Run the program by the plain loop. Returns the place of its slots, and the slots of its outputs."""
    code = Instructions(program)
    first = job.allocate(code.slot_count)
    slots = job.place(WORK, first)
    job.presets.append((first + code.literals[0], code.literals[1]))
    task: Task = []
    for buffer, (places, offsets) in code.inputs.items():
        task += job.call("place", len(places), slots, (buffer, 0), job.constant(places), job.constant(offsets))
    job.phase([task + job.call("interpret", len(code.words), job.constant(code.words), slots)])
    return slots, code.outputs

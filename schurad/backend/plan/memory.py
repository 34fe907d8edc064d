"""Where the result of each step is stored. All offsets and strides count items, not bytes.

Intermediate results share one workspace, in which a place is used again after its last use. A step whose only user
copies it into a result is written straight into that result.
"""

from __future__ import annotations

import bisect
import math
from collections import Counter
from collections.abc import Container, Hashable, Mapping, Sequence
from typing import NamedTuple

from schurad.backend.plan.schedule import Pass
from schurad.backend.plan.steps import Index, Label, Labels, Places, PlanStep, StepAccess, flattened, volume

WORKSPACE, SCRATCH = "workspace", "scratch"  # the buffer of an input, a constant or a result is known by its step
_ALIGNMENT = 8
_MOST_PARTS_COMPARED = 48


class BufferView(NamedTuple):
    """An array in a buffer. In a loop, it moves by `advance` from each tile to the next."""

    buffer: Hashable
    offset: int
    strides: dict[Label, int]
    advance: int = 0

    @property
    def labels(self) -> Labels:
        """The labels in the order of memory."""
        return tuple(sorted(self.strides, key=lambda label: -abs(self.strides[label])))


class Tiles(NamedTuple):
    """Consecutive tiles of one length. Within them, `label` takes the place of each step's long label."""

    start: int
    length: int
    repeats: int

    @property
    def label(self) -> Label:
        return Label(-1, self.length)


def row_by_row(shape: Sequence[int]) -> list[int]:
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


def first_parts(step: PlanStep) -> set[int]:
    """Return those parts of an "assemble" step that may be stored rather than added, provided that they come first."""
    targets: Sequence[Places] = step.data
    first, boxes = set(), list[list[range]]()
    for k in sorted(range(len(targets)), key=lambda k: -volume(targets[k].labels))[:_MOST_PARTS_COMPARED]:
        box = [index.span for index in targets[k].indices]
        is_apart = all(any(a.stop <= b.start or b.stop <= a.start for a, b in zip(box, o, strict=True)) for o in boxes)
        if is_apart and not targets[k].entries and flattened(targets[k].indices, step.shape).is_one_to_one:
            first.add(k)
            boxes.append(box)
    return first


def needs_zeros(step: PlanStep, only_lower: bool = False) -> bool:
    """Say whether the first parts of an "assemble" step leave gaps in it, or in its lower triangle."""
    targets: list[Places] = [step.data[k] for k in first_parts(step)]
    if not only_lower:
        return sum(volume(target.labels) for target in targets) < step.size
    filled = 0
    for target in targets:
        rows, columns = (index.span for index in target.indices)
        if volume(target.labels) == len(rows) * len(columns):
            filled += sum(max(min(row + 1, columns.stop) - columns.start, 0) for row in rows)
    return 2 * filled < step.size + step.shape[0]


class Placement:
    """`in_result` has the steps that are written straight into a root, and `size` is that of the workspace."""

    def __init__(self, stages: Sequence[Pass], roots: Sequence[PlanStep]) -> None:
        self.in_result: dict[PlanStep, tuple[PlanStep, Index]] = {}
        self._offsets: dict[PlanStep, int] = {}
        self._tile_axes: dict[PlanStep, int] = {}  # of the steps that are stored for one tile only
        uses = Counter(operand.step for stage in stages for step in stage.steps for operand in step.operands)
        computed = {step for stage in stages for step in stage.steps}.difference(roots)
        for root in roots:
            for k in first_parts(root) if root.kind == "assemble" else ():
                if (step := root.operands[k].step) in computed and uses[step] == 1 and step.kind in ("map", "product"):
                    self._write_in_result(root, root.data[k], root.operands[k])
        for stage in stages:
            inside = Counter(operand.step for step in stage.labels for operand in step.operands)
            for step, label in stage.labels.items():
                if inside[step] == uses[step]:
                    self._tile_axes[step] = step.axes.index(label)
        self.size = self._allocate(stages, computed - self.in_result.keys())

    def _write_in_result(self, root: PlanStep, target: Places, access: StepAccess) -> None:
        axes = [axis for axis in access.step.axes if axis.size > 1]
        labels = [index.plain for index in access.indices if index.strides]
        if set(labels) == set(target.labels) and [k and k.size for k in labels] == [axis.size for axis in axes]:
            if len(set(labels)) == len(labels):
                new = {label: Index.of(axis) for label, axis in zip(labels, axes, strict=True) if label}
                self.in_result[access.step] = root, flattened(target.indices, root.shape).substituted(new)

    def _allocate(self, stages: Sequence[Pass], stored: Container[PlanStep]) -> int:
        """Give each step the lowest place that is free throughout its life. What a loop shares outlives the loop."""
        births, deaths, sizes, time = dict[PlanStep, int](), dict[PlanStep, int](), dict[PlanStep, int](), 0
        for stage in stages:
            start, end = time, time + len(stage.steps) - 1
            for step in stage.steps:
                is_tile = step in self._tile_axes
                births[step] = start if stage.labels and not is_tile else time
                sizes[step] = step.size // stage.length * stage.tile if is_tile else step.size
                for u in (operand.step for operand in step.operands):
                    deaths[u] = end if stage.labels and u not in self._tile_axes else time
                time += 1
        taken: list[tuple[int, int, int]] = []  # start, end and time of death
        peak = 0
        for step in sorted((step for step in births if step in stored), key=births.__getitem__):
            taken, offset = [block for block in taken if block[2] >= births[step]], 0
            size = math.ceil(sizes[step] / _ALIGNMENT) * _ALIGNMENT
            for start, end, _ in taken:
                if offset + size <= start:
                    break
                offset = end
            bisect.insort(taken, (offset, offset + size, deaths[step]))
            self._offsets[step], peak = offset, max(peak, offset + size)
        return peak

    def view(self, access: StepAccess, long_label: Label | None, tiles: Tiles) -> BufferView:
        """Return what is read or written, where the step that does so is tiled along `long_label`."""
        step, tile_axis = access.step, self._tile_axes.get(access.step)
        buffer, offset = (WORKSPACE, self._offsets[step]) if step in self._offsets else (step, 0)
        axis_strides = row_by_row([tiles.length if k == tile_axis else size for k, size in enumerate(step.shape)])
        if step in self.in_result:
            buffer, place = self.in_result[step]
            by_label: Mapping[Label, int] = dict(place.strides)
            offset, axis_strides = place.start, [by_label.get(axis, 0) for axis in step.axes]
        strides, moves = dict[Label, int](), 0
        for axis, (index, axis_stride) in enumerate(zip(access.indices, axis_strides, strict=True)):
            offset += index.start * axis_stride
            for label, stride in index.strides:
                if label == long_label:
                    label, moves = tiles.label, moves + (axis != tile_axis) * stride * axis_stride
                strides[label] = strides.get(label, 0) + stride * axis_stride
        return BufferView(buffer, offset + tiles.start * moves, strides, tiles.length * moves)

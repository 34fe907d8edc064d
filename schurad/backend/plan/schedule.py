"""The order of the steps, and the loops in which they pass through a long axis tile by tile.

An array that is made and used within one loop is stored for only one tile, which stays in the cache. So
Xᵀ diag(g(X w)) X reads X once, and stores nothing as long as X. Each step is put off for as long as possible, which
brings it into the loop of its users.
"""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

from schurad.arrays.nodes import below
from schurad.backend.plan.steps import Label, PlanStep

_LONG_AXIS = 512
_TILE_ITEMS, _LONGEST_TILE = 2**17, 2**14  # of the widest array in a loop, and along the axis
_SMALL = 2**14  # items. A larger array that each tile passes through anew calls for longer tiles
_SHORTEST_TILE, _SHORTEST_TILE_FOR_BLAS = 32, 2560


class Pass(NamedTuple):
    """Steps that run once or, if they have `labels`, once for each tile of those labels."""

    steps: list[PlanStep]
    labels: dict[PlanStep, Label]
    length: int = 1  # of the axis
    tile: int = 1


def _sizes_with_and_without(step: PlanStep, label: Label) -> tuple[int, int]:
    """Return the size of the step's largest array that has this label, and of the largest that lacks it."""
    sizes = [1, 1]
    for array in (step.whole(), *step.operands):
        lacks = label not in array.labels
        sizes[lacks] = max(sizes[lacks], array.size)
    return sizes[0], sizes[1]


def _long_label(step: PlanStep) -> Label | None:
    """Return the label along which a step may be cut into tiles."""
    if step.kind == "call":
        return None
    if step.kind == "assemble":
        labels = [
            axis
            for k, axis in enumerate(step.axes)
            if all(not t.entries and t.indices[k].plain == axis for t in step.data)
            and all(sum(axis in index.labels for index in t.indices) == 1 for t in step.data)
        ]
    else:
        arrays = sorted([step.whole(), *step.operands], key=lambda array: -array.size)
        labels = [label for array in arrays for label in array.labels]
    least = max([_LONG_AXIS, *(label.size // 4 for label in labels)])
    label = next((label for label in labels if label.size >= least), None)
    if label is None or (step.kind == "gram" and label in step.axes):
        return None
    tiled, whole = _sizes_with_and_without(step, label)
    return label if whole <= max(4 * _SMALL, tiled // 4) else None


def _follows_tiles(step: PlanStep, label: Label, user: PlanStep, users_label: Label | None) -> bool:
    """Say whether each tile of the user reads only the same tile of the step."""
    if label not in step.axes or users_label is None or users_label.size != label.size:
        return False
    axis = step.axes.index(label)
    return all(operand.indices[axis].plain == users_label for operand in user.operands if operand.step is step)


def _tile_length(labels: dict[PlanStep, Label], length: int) -> int:
    tiled, whole = map(max, zip(*(_sizes_with_and_without(*item) for item in labels.items()), strict=True))
    width = max(tiled // length, 1)
    shortest = min(_SHORTEST_TILE_FOR_BLAS, max(2**20, 2 * whole) // width) if whole > _SMALL else _SHORTEST_TILE
    count = max(round(length / min(max(_TILE_ITEMS // width, shortest, 1), _LONGEST_TILE)), 1)
    tile = math.ceil(length / count / 8) * 8
    return tile + 8 if tile % 256 == 0 else tile  # rows that lie a power of two apart would share lines of the cache


def scheduled(roots: Sequence[PlanStep], given: Container[PlanStep]) -> list[Pass]:
    """Return the stages that compute the roots from the inputs, the constants and the `given` steps."""

    def operands(step: PlanStep) -> list[PlanStep]:
        found = (operand.step for operand in step.operands)
        return [u for u in found if u.kind not in ("input", "constant") and u not in given]

    steps = below(roots, operands)
    labels = {step: None if step in roots else _long_label(step) for step in steps}
    # Levels count back from the end. Loops have the odd ones, and all other steps have the even ones.
    levels = dict.fromkeys(steps, 0)
    for step in reversed(steps):
        levels[step] += levels[step] % 2 != (labels[step] is not None)
        for u in operands(step):
            label = labels[u]
            must_wait = label is not None and not _follows_tiles(u, label, step, labels[step])
            levels[u] = max(levels[u], levels[step] + must_wait)
    groups: dict[tuple[int, int], Pass] = {}
    for step in sorted(steps, key=lambda step: -levels[step]):
        label = labels[step]
        stage = groups.setdefault((levels[step], label.size if label else 1), Pass([], {}))
        stage.steps.append(step)
        if label:
            stage.labels[step] = label
    stages = []
    for (_, length), stage in groups.items():
        is_loop = stage.labels and (tile := _tile_length(stage.labels, length)) < length
        stages.append(stage._replace(length=length, tile=tile) if is_loop else Pass(stage.steps, {}))
    return stages

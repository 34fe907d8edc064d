"""`Plan`: steps that have been scheduled and turned into calls, which can then be made any number of times."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from schurad.arrays.nodes import below
from schurad.backend.plan.kernels import ArrayLayout, KernelCall, Kernels, array_maker, copy, fill
from schurad.backend.plan.memory import SCRATCH, WORKSPACE, BufferView, Placement, Tiles, first_parts, needs_zeros
from schurad.backend.plan.order import LARGEST_KEPT_CONSTANT
from schurad.backend.plan.schedule import Pass, scheduled
from schurad.backend.plan.steps import Label, Places, PlanStep, StepAccess

Buffers = Mapping[Hashable, np.ndarray]
_ONCE = Tiles(0, 1, 1)
_LARGEST_CHEAP_CONSTANT = 2**17  # items
_LARGEST_KEPT_WORKSPACE = 2**25


class _CallLoop(NamedTuple):
    repeats: int
    calls: list[KernelCall]


def _kept_constants(roots: Sequence[PlanStep]) -> list[PlanStep]:
    """Return the constant steps that are computed once. A large one is kept only if it is more than a repetition."""

    def is_kept(step: PlanStep) -> bool:
        if not step.is_constant or step in roots or step.kind == "constant" or step.size > LARGEST_KEPT_CONSTANT:
            return False
        is_repetition = step.kind != "call" and not step.summed and all(u.size < step.size for u in step.operands)
        return step.size <= _LARGEST_CHEAP_CONSTANT or not is_repetition

    return list(filter(is_kept, below(roots, lambda step: () if is_kept(step) else [u.step for u in step.operands])))


class Plan:
    """Computes the roots, each into a new array. With `only_lower`, their upper triangles may hold anything.

    Several threads may call `run` at once, since each takes a workspace of its own. Workspaces are kept for later
    calls, with the NumPy arrays that lie in them. Only arrays in the inputs and the results are made anew.
    """

    def __init__(
        self, roots: Sequence[PlanStep], dtype: type = float, only_lower: bool = False, keeps_constants: bool = True
    ) -> None:
        self._dtype = np.dtype(dtype)
        self._roots = {root: root.kind == "assemble" and needs_zeros(root, only_lower) for root in roots}
        kept = _kept_constants(roots) if keeps_constants else []
        values, self._constants_overflow = Plan(kept, dtype, keeps_constants=False).run({}) if kept else ([], False)
        self._constants: dict[Hashable, np.ndarray] = dict(zip(kept, values, strict=True))
        self.stages = scheduled(roots, set(kept))
        read = {operand.step for stage in self.stages for step in stage.steps for operand in step.operands}
        self._constants |= {step: step.data.astype(dtype, copy=False) for step in read if step.kind == "constant"}
        self._inputs = [step for step in read if step.kind == "input"]
        self._memory, self._kernels, self._loops = (
            Placement(self.stages, roots),
            Kernels(self._constants),
            list[_CallLoop](),
        )
        for stage in self.stages:
            self._add_stage(stage)
        self._idle_workspaces: list[_BoundCalls] = []

    @property
    def workspace_size(self) -> int:
        return self._memory.size + self._kernels.scratch_size

    def _add_stage(self, stage: Pass) -> None:
        sums = [step for step, label in stage.labels.items() if label not in step.axes]
        for step in sums:
            start = functools.partial(fill, -math.inf if step.data is np.maximum else 0.0)
            self._kernels.elementwise(start, [], self._memory.view(step.whole(), None, _ONCE))
        self._end_loop(1)
        repeats, rest = divmod(stage.length, stage.tile)
        for tiles in [Tiles(0, stage.tile, repeats), *([Tiles(stage.length - rest, rest, 1)] if rest else [])]:
            for step in stage.steps:
                self._add_step(step, stage.labels.get(step), tiles)
            self._end_loop(tiles.repeats)

    def _end_loop(self, repeats: int) -> None:
        calls, self._kernels.calls = self._kernels.calls, []
        if repeats == 1 and self._loops and self._loops[-1].repeats == 1:
            self._loops[-1].calls.extend(calls)
        elif calls:
            self._loops.append(_CallLoop(repeats, calls))

    def _add_step(self, step: PlanStep, label: Label | None, tiles: Tiles) -> None:
        def view(access: StepAccess) -> BufferView:
            return self._memory.view(access, label, tiles)

        kernels, operands = self._kernels, list(map(view, step.operands))
        kernels.scratch_in_use, total = 0, view(step.whole())
        is_partial_sum = label is not None and label not in step.axes
        out = kernels.scratch(total.labels) if is_partial_sum else total
        match step.kind:
            case "map":
                kernels.elementwise(step.data, operands, out)
            case "reduce":
                kernels.reduce(step.data, operands[0], out)
            case "product":
                kernels.product(operands[0], operands[1], out)
            case "gram":
                kernels.gram(operands[0], operands[2:], out)
            case "call":
                kernels.whole(step.data, operands, out, [*step.layouts, step.axes])
            case "assemble":
                self._assemble(step, operands, view)
        if is_partial_sum:
            kernels.elementwise(step.data if step.kind == "reduce" else np.add, [total, out], total)

    def _assemble(self, step: PlanStep, parts: Sequence[BufferView], view: Callable[[StepAccess], BufferView]) -> None:
        kernels, first = self._kernels, first_parts(step)
        if step not in self._roots and needs_zeros(step):
            kernels.elementwise(functools.partial(fill, 0.0), [], view(step.whole()))
        for k in sorted(range(len(parts)), key=lambda k: k not in first):
            target: Places = step.data[k]
            kernels.scratch_in_use = 0
            if target.entries:
                positions = np.ravel_multi_index(target.positions(), step.shape)
                kernels.scatter(parts[k], target.labels, positions, view(step.whole()))
            elif k not in first:
                kernels.add(parts[k], view(StepAccess(step, target.indices)))
            elif step.operands[k].step not in self._memory.in_result:
                kernels.elementwise(copy, [parts[k]], view(StepAccess(step, target.indices)))

    def run(self, inputs: Mapping[str, np.ndarray]) -> tuple[list[np.ndarray], bool]:
        """Return the roots, and whether anything overflowed."""
        try:
            workspace = self._idle_workspaces.pop()
        except IndexError:
            sizes = {WORKSPACE: self._memory.size, SCRATCH: self._kernels.scratch_size}
            own: Buffers = {name: _aligned(size, self._dtype) for name, size in sizes.items()}
            workspace = _BoundCalls(self._loops, {**self._constants, **own}, self._dtype)
        results = [
            (np.zeros if has_gaps else np.empty)(root.shape, self._dtype) for root, has_gaps in self._roots.items()
        ]
        buffers: dict[Hashable, np.ndarray] = dict(zip(self._roots, results, strict=True))
        for step in self._inputs:
            is_transposed = len(step.axes) > 1 and step.axes[0].number > 0
            buffers[step] = np.asarray(
                inputs[step.data].T if is_transposed else inputs[step.data], self._dtype, order="C"
            )
        overflows: list[object] = []
        with np.errstate(all="ignore", over="call", call=lambda *report: overflows.append(report)):
            workspace.run(buffers)
        if self.workspace_size <= _LARGEST_KEPT_WORKSPACE:
            self._idle_workspaces.append(workspace)
        return results, self._constants_overflow or bool(overflows)


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    """Return an empty array that begins at a line of the cache."""
    items = np.empty(size + 8, dtype)
    return items[-items.ctypes.data % 64 // dtype.itemsize :]


class _BoundCalls:
    """The calls of a plan, with all arrays made that lie in the `kept` buffers."""

    def __init__(self, loops: Sequence[_CallLoop], kept: Buffers, dtype: np.dtype) -> None:
        self._arrays: list[np.ndarray | None] = []
        self._missing: list[tuple[int, Hashable, Callable[[np.ndarray], np.ndarray]]] = []
        numbers: dict[tuple[ArrayLayout, int], int] = {}

        def number(spec: ArrayLayout, repeats: int) -> int:
            if (spec, repeats) not in numbers:
                numbers[spec, repeats], make = len(self._arrays), array_maker(spec, repeats, dtype)
                self._arrays.append(make(kept[spec.buffer]) if spec.buffer in kept else None)
                if spec.buffer not in kept:
                    self._missing.append((numbers[spec, repeats], spec.buffer, make))
            return numbers[spec, repeats]

        self._loops = [
            (repeats, [(f, [number(u, repeats) for u in operands], number(out, repeats)) for f, operands, out in calls])
            for repeats, calls in loops
        ]

    def run(self, buffers: Buffers) -> None:
        arrays: list = self._arrays.copy()
        for number, buffer, make in self._missing:
            arrays[number] = make(buffers[buffer])
        get = arrays.__getitem__
        for repeats, calls in self._loops:
            if repeats == 1:
                for function, operands, out in calls:
                    function(*map(get, operands), out=arrays[out])
            else:
                for tile in range(repeats):
                    for function, operands, out in calls:
                        function(*[arrays[k][tile, ...] for k in operands], out=arrays[out][tile, ...])

"""Laying out the blocks of a program in one matrix. Of a symmetric one, little is computed above the diagonal."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from schurad.arrays.function import lengths
from schurad.arrays.nodes import Node
from schurad.backend.plan.lapack import mirror_lower_triangle
from schurad.backend.plan.lowering import Lowering
from schurad.backend.plan.products import mapped, product
from schurad.backend.plan.run import Plan
from schurad.backend.plan.steps import Index, Label, Places, StepAccess, Steps, flattened, labels_for, volume
from schurad.backend.plan.sums import Patch
from schurad.derive.array_programs import ArrayProgram

_PANEL, _MOST_PANELS = 64, 12  # the rows of a panel, at least
_SPARSE_SHARE = 8  # a part that fills less than one in so many places of its rectangle is mirrored item by item


class Matrix:
    """The `parts` whose sum is the program's matrix, or its lower triangle. Their targets have a row and a column."""

    def __init__(
        self, program: ArrayProgram, sizes: Mapping[str, int], constants: Mapping[str, Any], transposed: Collection[str]
    ) -> None:
        heights, widths = (lengths(tuple(side), sizes) for side in program[:2])
        self.shape, self.is_symmetric = (sum(heights), sum(widths)), program.is_symmetric
        lowering = Lowering(list(program.blocks.values()), sizes, constants, transposed)
        self.steps, self.parts = lowering.steps, list[Patch]()
        for (i, j), block in program.blocks.items():
            if heights[i] and widths[j]:
                self.parts += self._block(lowering, block, heights[i], sum(heights[:i]), sum(widths[:j]))

    def _block(self, lowering: Lowering, block: Node, height: int, top: int, left: int) -> Iterator[Patch]:
        shape = lowering.shape(block)
        rank = next(rank for rank in range(len(shape) + 1) if math.prod(shape[:rank]) == height)

        def place(indices: Sequence[Index]) -> tuple[Index, Index]:
            row, column = flattened(indices[:rank], shape[:rank]), flattened(indices[rank:], shape[rank:])
            return row._replace(start=row.start + top), column._replace(start=column.start + left)

        def is_wanted(indices: Sequence[Index]) -> bool:
            row, column = place(indices)
            return not self.is_symmetric or Index.combined([(row, 1), (column, -1)]).span.stop > 0

        for target, array in lowering.parts(block, is_wanted):
            yield Patch(Places(place(target.indices), target.entries), array)


def _is_divisible(access: StepAccess, row: Label, column: Label, steps: Steps) -> bool:
    """Say whether a part of this array can be computed for its share of the cost."""
    step = access.step
    if step.kind not in ("map", "product") or step.is_shared or step.is_constant:
        return False
    operands, summed = steps.opened(access)
    has_both = [row in array.labels and column in array.labels for array in (access, *operands)]
    is_split = all(row in operand.labels or column in operand.labels for operand in operands) and not any(has_both[1:])
    return has_both[0] and (not summed or is_split)


def _restricted(
    steps: Steps, access: StepAccess, new: dict[Label, Index], done: dict[StepAccess, StepAccess]
) -> StepAccess:
    """Return the part of an array in which a row and a column label have a shorter range."""
    if access not in done:
        done[access], (row, column) = access.substituted(new), new
        if _is_divisible(access, row, column, steps):
            operands = [_restricted(steps, operand, new, done) for operand in steps.opened(access)[0]]
            if access.step.kind == "map":
                done[access] = mapped(steps, access.step.data, *operands)
            else:
                done[access] = product(steps, operands[0], operands[1], done[access].labels)
    return done[access]


def _lower_panels(steps: Steps, part: Patch) -> list[Patch]:
    """Cut a part on the diagonal into panels of rows, each of which ends at the diagonal."""
    row, column = part.target.indices
    forms = [(index.start, [(label.size, stride) for label, stride in index.strides]) for index in (row, column)]
    if part.target.entries or not row.strides or forms[0] != forms[1] or not row.is_one_to_one:
        return [part]
    (down, stride), (across, _) = row.strides[0], column.strides[0]
    count = min(volume(row.labels) // _PANEL, down.size, _MOST_PANELS)
    if count < 2 or stride < 0 or down == across or not _is_divisible(part.array, down, across, steps):
        return [part]
    if down in column.labels or across in row.labels:
        return [part]
    panels = []
    for start, stop in itertools.pairwise(down.size * k // count for k in range(count + 1)):
        new = {down: Index.of(steps.label(stop - start), start), across: Index.of(steps.label(stop))}
        target = Places((row.substituted(new), column.substituted(new)))
        panels.append(Patch(target, _restricted(steps, part.array, new, {})))
    return panels


class DensePlan:
    """Computes a `Matrix` as a new dense array, which is exactly symmetric if the program is."""

    def __init__(self, matrix: Matrix, dtype: type = float) -> None:
        parts, self._is_symmetric = matrix.parts, matrix.is_symmetric
        if self._is_symmetric:
            self._find_filled_places([part.target for part in parts], matrix.shape[0])
            parts = [panel for part in parts for panel in _lower_panels(matrix.steps, part)]
        targets, arrays = [part.target for part in parts], [part.array for part in parts]
        root = matrix.steps.new("assemble", targets, arrays, labels_for(matrix.shape)).step
        self.plan = Plan([root], dtype, only_lower=self._is_symmetric)

    def _find_filled_places(self, targets: Sequence[Places], n: int) -> None:
        """Find the columns that are filled in each panel of rows, and the single places below the diagonal besides."""
        columns: dict[int, tuple[int, int]] = {}
        scattered = []
        for target in targets:
            rows, own = (index.span for index in target.indices)
            if n > 2 * _PANEL and _SPARSE_SHARE * volume(target.labels) < len(rows) * len(own):
                scattered.append(target)
                continue
            for top in range(rows.start - rows.start % _PANEL, rows.stop, _PANEL):
                start, stop = columns.get(top, (own.start, own.stop))
                columns[top] = min(start, own.start, top), max(stop, own.stop)
        self._panels = [(top, start, min(stop, top + _PANEL, n)) for top, (start, stop) in sorted(columns.items())]
        places = [np.zeros((2, 0), np.intp)]
        if sum(stop - start for _, start, stop in self._panels) < sum(
            min(top + _PANEL, n) for top in range(0, n, _PANEL)
        ):
            places += [np.array(target.positions()) for target in scattered]
        row, column = np.concatenate(places, axis=1)
        self._lower, self._upper = (row * n + column)[row >= column], (column * n + row)[row >= column]

    def run(self, inputs: Mapping[str, np.ndarray]) -> tuple[np.ndarray, bool]:
        """Return the matrix, and whether it is finite and came about without an overflow."""
        [result], overflowed = self.plan.run(inputs)
        if result.dtype != float:
            with np.errstate(all="ignore"):
                result = result.astype(float)
        if not self._is_symmetric:
            return result, not overflowed and bool(np.isfinite(result).all())
        is_sound = not overflowed
        for top, start, stop in self._panels:  # each is checked while it is in the cache
            rows, left = slice(top, top + _PANEL), slice(start, min(stop, top))
            if stop > top:
                mirror_lower_triangle(result[rows, rows])
            is_sound = is_sound and bool(np.isfinite(result[rows, start:stop]).all())
            result[left, rows] = result[rows, left].T
        if len(self._lower):
            items = result.reshape(-1)
            items[self._upper] = lower = items[self._lower]
            is_sound = is_sound and bool(np.isfinite(lower).all())
        return result, is_sound

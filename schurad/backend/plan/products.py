"""The steps for an elementwise map and for the product of two dense arrays, with the order of their axes in memory."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from schurad.backend.plan import lapack
from schurad.backend.plan.steps import Index, Label, Labels, StepAccess, Steps, volume
from schurad.native.kernels import COMPILE_FROM, Reals, kernel, run

SHORT_AXIS = 24  # NumPy's loops are slow if the axis that varies fastest is shorter than this
_LONG_ROW = 256  # items, for which a call of NumPy for each row pays
_LEAST_MATRIX_WORK = 400  # the multiplications for which a call of BLAS pays, if there is one for each item of a batch


def is_for_blas(batch: int, rows: int, columns: int, inner: int) -> bool:
    """Say whether a batch of matrix products is faster by BLAS than by NumPy's own loops."""
    work = rows * columns * inner
    return inner > 1 and (batch == 1 or work >= _LEAST_MATRIX_WORK * (1 if min(rows, columns, inner) > 2 else 4))


def _with_long_axis_last(labels: Sequence[Label], is_free_to_choose: bool = False) -> Labels:
    if not labels:
        return ()
    longest = max(labels, key=lambda label: label.size)
    if (is_free_to_choose or labels[-1].size < SHORT_AXIS) and longest.size >= 4 * labels[-1].size:
        return (*(label for label in labels if label != longest), longest)
    return tuple(labels)


def _elementwise_axes(operands: Sequence[StepAccess]) -> Labels:
    """Follow the largest operand, so that it and the result are passed through in the same order."""
    largest = max(operands, key=lambda operand: operand.size).labels
    others = {label: None for operand in operands for label in operand.labels if label not in largest}
    return _with_long_axis_last([*others, *largest], is_free_to_choose=volume(others) >= 4)


def mapped(steps: Steps, function: Callable[..., object], *operands: StepAccess) -> StepAccess:
    """Apply `function(*operands, out=)` to each item."""
    return steps.step("map", function, operands, _elementwise_axes(operands))


def reduced(steps: Steps, access: StepAccess, keep: Collection[Label], ufunc: np.ufunc = np.add) -> StepAccess:
    """Reduce over all labels that are not in `keep`."""
    kept = tuple(label for label in access.labels if label in keep)
    return access if len(kept) == len(access.labels) else steps.step("reduce", ufunc, [access], kept)


def product(steps: Steps, a: StepAccess, b: StepAccess, keep: Sequence[Label]) -> StepAccess:
    """Multiply, and sum over all labels that are not in `keep`."""
    for operator, other in ((a, b), (b, a)):
        if found := _running_sums(steps, operator, other, keep) or _solution(steps, operator, other, keep):
            return found
    a = reduced(steps, a, {*keep, *b.labels})
    b = reduced(steps, b, {*keep, *a.labels})
    if (one := steps.scalar(1)) in (a, b):
        return b if a == one else a
    left, right = a.labels, b.labels
    summed = [label for label in left if label not in keep]
    if not summed:
        return steps.step("product", None, [a, b], _elementwise_axes([a, b]))
    batch = [label for label in left if label in right and label in keep]
    rows, columns = [k for k in left if k not in right], [k for k in right if k not in left]
    if rows and columns:
        narrow, wide = sorted([rows, columns], key=volume)
        if volume(narrow) < 2 * SHORT_AXIS and volume(wide) >= 4 * volume(narrow):
            rows, columns = narrow, wide
        elif keep.index(rows[0]) > keep.index(columns[0]):
            rows, columns = columns, rows
    axes = (*batch, *rows, *columns)
    if not is_for_blas(*map(volume, (batch, rows, columns, summed))):
        axes = _with_long_axis_last(axes)
    return steps.step("product", None, [a, b], axes)


def triangle(steps: Steps, row: Index, column: Index) -> StepAccess:
    """Return 1 where row ≥ column and 0 elsewhere, as a view of one vector that has zeros and then ones."""
    gap = Index.combined([(row, 1), (column, -1)])
    zeros, ones = max(-gap.span.start, 0), max(gap.span.stop, 0)
    vector = steps.step("call", _UnitStep(zeros), [], (steps.label(zeros + ones),))
    return StepAccess(vector.step, (gap._replace(start=gap.start + zeros),) if zeros + ones > 1 else (Index(),))


def is_triangle(access: StepAccess) -> bool:
    return isinstance(access.step.data, _UnitStep)


class _UnitStep(NamedTuple):
    zeros: int

    def __call__(self, out: np.ndarray) -> None:
        out[: self.zeros], out[self.zeros :] = 0.0, 1.0


def _running_sums(steps: Steps, ones: StepAccess, other: StepAccess, keep: Collection[Label]) -> StepAccess | None:
    """Return the product with a triangle of ones as a cumulative sum, if it is one."""
    if not is_triangle(ones):
        return None
    [gap], labels = ones.indices, other.labels
    found = [(label, stride) for label, stride in gap.strides if label not in keep and abs(stride) == 1]
    if not found:
        return None
    label, stride = max(found, key=lambda item: (item[0] in labels, item[0].size))
    if stride == 1:  # the sum runs from the far end
        backwards = {label: Index(label.size - 1, ((label, -1),))}
        gap, other = gap.substituted(backwards), other.substituted(backwards)
    # The sum has the items up to the position `last`.
    last = Index.combined([(gap, 1), (Index.of(label), 1)], -ones.step.data.zeros)
    other = reduced(steps, other, {label, *keep, *last.labels})
    rest, lowest = tuple(k for k in other.labels if k != label), min(last.span.start, 0)
    position = steps.label(max(last.span.stop, label.size) - lowest)
    axis = len(rest) if other.labels[-1:] == (label,) else 0
    layout, axes = ((*rest[:axis], k, *rest[axis:]) for k in (label, position))
    sums = steps.step("call", _CumulativeSum(axis, -lowest), [other], axes, [layout])
    return reduced(steps, sums.substituted({position: last._replace(start=last.start - lowest)}), keep)


class _CumulativeSum(NamedTuple):
    """The result has so many zeros in front, and repeats the total if it is longer still."""

    axis: int
    zeros: int

    def __call__(self, items: np.ndarray, out: np.ndarray) -> None:
        items, out = items.swapaxes(0, self.axis), out.swapaxes(0, self.axis)
        sums = out[self.zeros : self.zeros + len(items)]
        step = -1 if items.strides[0] < 0 else 1
        rows = items[::step]
        is_plain = rows.flags.c_contiguous and sums.flags.c_contiguous and rows.dtype == sums.dtype == float
        if is_plain and items.ndim > 1 and items.size >= COMPILE_FROM:  # NumPy's own loop would run down the columns
            run(_add_row_by_row, rows.ravel(), sums.ravel(), len(rows), rows[0].size, step, work=items.size)
        elif items[0].size >= _LONG_ROW:
            sums[0] = items[0]
            for before, item, after in zip(sums, items[1:], sums[1:], strict=False):
                np.add(before, item, after)
        else:
            np.cumsum(items, axis=0, out=sums)
        out[: self.zeros], out[self.zeros + len(items) :] = 0.0, sums[-1]


@kernel
def _add_row_by_row(items: Reals, sums: Reals, rows: int, width: int, step: int) -> int:
    """Fill in the running sums of the rows. With the step −1, they begin at the last row of `items`."""
    first = 0 if step > 0 else (rows - 1) * width
    for k in range(width):
        sums[k] = items[first + k]
    for row in range(1, rows):
        source, target = first + step * row * width, row * width
        for k in range(width):
            sums[target + k] = sums[target - width + k] + items[source + k]
    return 0


def under_two_triangles(steps: Steps, operands: Sequence[StepAccess], label: Label) -> StepAccess | None:
    """Return the sum over the label, if the operands are two triangles of ones and some vectors.

    The product of the triangles is the stricter of the two. So Lᵀ diag(w) L has running sums of w as its entries.
    """
    triangles, weights = [a for a in operands if is_triangle(a)], steps.scalar(1)
    slopes = {dict(a.indices[0].strides)[label] for a in triangles}
    if len(triangles) != 2 or slopes not in ({1}, {-1}) or any(len(a.labels) != 1 + is_triangle(a) for a in operands):
        return None
    for vector in (a for a in operands if not is_triangle(a)):
        weights = product(steps, weights, vector, [label])
    sums = [product(steps, a, weights, [k for k in a.labels if k != label]) for a in triangles]
    first, second = (
        Index.combined([(a.indices[0].substituted({label: Index()}), 1)], -a.step.data.zeros) for a in triangles
    )
    return mapped(steps, _either, triangle(steps, second, first), *sums)


def _either(is_first: np.ndarray, first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    out[...] = np.where(is_first > 0, first, second)


def _solution(steps: Steps, inverse: StepAccess, other: StepAccess, keep: Collection[Label]) -> StepAccess | None:
    """Return the product of an inverse with a few vectors by solving, so that the inverse itself may not be needed."""
    if inverse.step.data is not lapack.inverse or inverse.step.is_constant:
        return None
    (row, column), labels, order = (index.plain for index in inverse.indices), other.labels, inverse.step.shape[0]
    if row is None or column is None or row == column or row.size != order or column.size != order:
        return None
    is_transposed = row in labels
    outer, inner = (column, row) if is_transposed else (row, column)
    rest = tuple(label for label in labels if label != inner)
    if inner in keep or inner not in labels or outer in labels or 8 * volume(rest) > order:
        return None
    solve = lapack.solve_transposed if is_transposed and not inverse.step.is_symmetric else lapack.solve
    [factors] = inverse.step.operands
    own = tuple(steps.label(length) for length in factors.step.shape)
    factors = StepAccess(factors.step, tuple(map(Index.of, own)))
    return reduced(steps, steps.step("call", solve, [factors, other], (*rest, outer), [own, (*rest, inner)]), keep)

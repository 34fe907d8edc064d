"""The calls of NumPy that perform one step, given the views that it reads and writes.

Matrix products go to BLAS on the arrays as they lie. An operand is copied only if its strides rule that out.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from schurad.arrays.access import subscripts
from schurad.backend.plan.memory import SCRATCH, BufferView, row_by_row
from schurad.backend.plan.products import SHORT_AXIS, is_for_blas
from schurad.backend.plan.steps import Index, Label, Labels, volume

_LARGE = 4096  # items, from which on it pays to arrange a loop with care
_LARGEST_COPIED_ONCE = 2**19  # items of a constant
_MOST_UNROLLED = 4  # the length of a last axis that is passed through in Python, one position at a time


class ArrayLayout(NamedTuple):
    """What is needed to make a NumPy array from its buffer."""

    buffer: Hashable
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    advance: int


class KernelCall(NamedTuple):
    """function(*operands, out=out)"""

    function: Callable[..., object]
    operands: tuple[ArrayLayout, ...]
    out: ArrayLayout


def array(view: BufferView, axes: Sequence[Sequence[Label]]) -> ArrayLayout:
    """Give the view an axis for each run of labels. It is constant along those that it lacks."""
    strides = tuple([view.strides.get(run[-1], 0) if run else 1 for run in axes])
    return ArrayLayout(view.buffer, view.offset, tuple(map(volume, axes)), strides, view.advance)


def array_maker(spec: ArrayLayout, repeats: int, dtype: np.dtype) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that makes the array from its buffer. In a loop, it gets a first axis for the tiles."""
    shape, strides = spec.shape, spec.strides
    if repeats > 1:
        shape, strides = (repeats, *shape), (spec.advance, *strides)
    offset, strides = spec.offset * dtype.itemsize, tuple([stride * dtype.itemsize for stride in strides])
    return lambda buffer: np.ndarray(shape, dtype, buffer, offset, strides)


def _strides_row_by_row(labels: Labels) -> dict[Label, int]:
    return dict(zip(labels, row_by_row([label.size for label in labels]), strict=True))


def apart(labels: Sequence[Label]) -> list[Labels]:
    return [(label,) for label in labels]


def _runs(labels: Sequence[Label], *views: BufferView) -> list[Labels]:
    """Cut the labels into runs, each of which can be a single axis in all these views."""
    runs: list[Labels] = []
    for label in labels:
        if runs and all(v.strides.get(runs[-1][-1], 0) == v.strides.get(label, 0) * label.size for v in views):
            runs[-1] += (label,)
        else:
            runs.append((label,))
    return runs


def _longest_run(labels: Sequence[Label], *views: BufferView) -> Labels:
    return max(_runs([label for label in views[0].labels if label in labels], *views), key=volume, default=())


def _is_blas_matrix(view: BufferView, rows: Labels, columns: Labels) -> bool:
    (down, height), (across, width) = ((view.strides[run[-1]] if run else 1, volume(run)) for run in (rows, columns))
    if not (rows and columns):
        return down > 0 and across > 0
    return (across == 1 and down >= width) or (down == 1 and across >= height)


def copy(source: np.ndarray, out: np.ndarray) -> None:
    out[...] = source


def fill(number: float, out: np.ndarray) -> None:
    out.fill(number)


def _add_overlapping(looped_axes: int, source: np.ndarray, out: np.ndarray) -> None:
    for index in np.ndindex(out.shape[:looped_axes]):
        out[index] += source[index]


def _scatter(positions: np.ndarray, source: np.ndarray, out: np.ndarray) -> None:
    np.add.at(out, positions, source.ravel())


def _signed_gram(rows: np.ndarray, weights: np.ndarray | None = None, *, out: np.ndarray) -> None:
    """Compute Bᵀ diag(sign(weights)) B. NumPy calls syrk for the product of an array with its own transpose."""
    if weights is None or weights.min() >= 0:
        np.matmul(rows.T, rows, out=out)
    elif weights.max() <= 0:
        np.negative(np.matmul(rows.T, rows, out=out), out=out)
    elif len(out) < 2 * SHORT_AXIS:
        np.matmul(rows.T * np.sign(weights).ravel(), rows, out=out)
    else:
        is_negative = weights.ravel() < 0
        plus, minus = (
            rows.compress(chosen, axis=0).T if rows.strides[0] > rows.strides[1] else rows.T.compress(chosen, axis=1)
            for chosen in (~is_negative, is_negative)
        )
        np.subtract(np.matmul(plus, plus.T, out=out), minus @ minus.T, out=out)


class Kernels:
    """Collects calls. Each step may use the scratch buffer afresh, and `scratch_size` is the most that one needs.

    A copy of one of the `constants` is made at once, and becomes another of them.
    """

    def __init__(self, constants: dict[Hashable, np.ndarray]) -> None:
        self._constants = constants
        self.calls: list[KernelCall] = []
        self.scratch_size = self.scratch_in_use = 0

    def scratch(self, labels: Labels) -> BufferView:
        view = BufferView(SCRATCH, self.scratch_in_use, _strides_row_by_row(labels))
        self.scratch_in_use += -(-volume(labels) // 8) * 8
        self.scratch_size = max(self.scratch_size, self.scratch_in_use)
        return view

    def _copied(self, view: BufferView, labels: Labels) -> BufferView:
        if view.buffer not in self._constants or view.advance or volume(labels) > _LARGEST_COPIED_ONCE:
            self.elementwise(copy, [view], copied := self.scratch(labels))
            return copied
        source, constant = array(view, apart(labels)), self._constants[view.buffer]
        if source not in self._constants:
            self._constants[source] = array_maker(source, 1, constant.dtype)(constant).copy()
        return BufferView(source, 0, _strides_row_by_row(labels))

    def elementwise(self, function: Callable[..., object], operands: Sequence[BufferView], out: BufferView) -> None:
        labels, unrolled = out.labels, tuple[Label, ...]()
        if volume(labels) >= _LARGE:
            last = _runs(labels, out, *operands)[-1]
            if volume(last) <= _MOST_UNROLLED:
                labels, unrolled = labels[: -len(last)], last
            operands = [self._in_step_with(view, labels) for view in operands]
        axes = _runs(labels, out, *operands)
        for positions in itertools.product(*(range(label.size) for label in unrolled)):
            arrays = []
            for view in (*operands, out):
                shift = sum(view.strides.get(label, 0) * k for label, k in zip(unrolled, positions, strict=True))
                arrays.append(array(view._replace(offset=view.offset + shift), axes if view.strides else ()))
            self.calls.append(KernelCall(function, tuple(arrays[:-1]), arrays[-1]))

    def _in_step_with(self, view: BufferView, labels: Labels) -> BufferView:
        """Copy an operand that is read many times over, if the loop would jump about in it."""
        if abs(view.strides.get(labels[-1], 0)) > 1 and 4 * volume(view.strides) <= volume(labels):
            others = [label for label in view.labels if label != labels[-1]]
            return self._copied(view, (*others, labels[-1]))
        return view

    def add(self, source: BufferView, out: BufferView) -> None:
        """Add to places that may overlap, as those of a convolution do."""
        labels, looped = list(out.labels), list[Label]()
        while not Index(0, tuple((label, out.strides[label]) for label in labels)).is_one_to_one:
            looped.append(min(labels, key=lambda label: label.size))
            labels.remove(looped[-1])
        if looped:
            self.whole(functools.partial(_add_overlapping, len(looped)), [source], out, [(*looped, *labels)] * 2)
        else:
            self.elementwise(np.add, [out, source], out)

    def scatter(self, source: BufferView, labels: Labels, positions: np.ndarray, out: BufferView) -> None:
        operand = array(source, apart(labels))
        self.calls.append(KernelCall(functools.partial(_scatter, positions), (operand,), array(out, [out.labels])))

    def whole(
        self, function: Callable[..., object], operands: Sequence[BufferView], out: BufferView, axes: Sequence[Labels]
    ) -> None:
        """KernelCall a function on arrays that have these axes. The last are those of `out`."""
        arrays = [array(view, apart(own)) for view, own in zip([*operands, out], axes, strict=True)]
        self.calls.append(KernelCall(function, tuple(arrays[:-1]), arrays[-1]))

    def _einsum(self, operands: Sequence[BufferView], out: BufferView) -> None:
        axes = [view.labels for view in (*operands, out)]
        numbers: dict[Label, int] = {}
        *words, result = ([numbers.setdefault(label, len(numbers)) for label in own] for own in axes)
        self.whole(functools.partial(np.einsum, subscripts(words, result)), operands, out, axes)

    def reduce(self, ufunc: np.ufunc, source: BufferView, out: BufferView) -> None:
        labels = source.labels
        if volume(labels) >= _LARGE and volume(_runs(labels, source, out)[-1]) < SHORT_AXIS:
            if ufunc is np.add:
                return self._einsum([source], out)
            source = self._copied(source, labels := tuple(sorted(labels, key=lambda label: label.size)))
        axes = tuple(k for k, label in enumerate(labels) if label not in out.strides)
        kept = tuple(label for label in labels if label in out.strides)
        self.whole(functools.partial(ufunc.reduce, axis=axes), [source], out, [labels, kept])

    def product(self, a: BufferView, b: BufferView, out: BufferView) -> None:
        summed = tuple(k for k in max(a, b, key=lambda view: volume(view.strides)).labels if k not in out.strides)
        if not summed:
            return self.elementwise(np.multiply, [a, b], out)
        if out.strides and out.labels[-1] not in b.strides:  # BLAS writes rows, so the last label must be a column
            a, b = b, a
        batch = tuple(label for label in out.labels if label in a.strides and label in b.strides)
        rows, columns = (tuple(k for k in out.labels if k in view.strides and k not in batch) for view in (a, b))
        if not is_for_blas(*map(volume, (batch, rows, columns, summed))):
            return self._einsum([a, b], out)
        a, b = self._as_matrices(a, batch, rows, summed), self._as_matrices(b, batch, columns, summed)
        own_runs = _longest_run(rows, a), _longest_run(columns, b)
        runs = _longest_run(own_runs[0], a, out), _longest_run(own_runs[1], b, out)
        is_direct = all(run == own or volume(run) >= 2 * SHORT_AXIS for run, own in zip(runs, own_runs, strict=True))
        is_direct &= _is_blas_matrix(a, runs[0], summed) and _is_blas_matrix(b, summed, runs[1])
        is_direct &= _is_blas_matrix(out, *runs)
        down, across = runs if is_direct else own_runs
        outer = [label for label in out.labels if label not in down + across]
        target = out if is_direct else self.scratch((*outer, *down, *across))
        operands = array(a, [*apart(outer), down, summed]), array(b, [*apart(outer), summed, across])
        self.calls.append(KernelCall(np.matmul, operands, array(target, [*apart(outer), down, across])))
        if not is_direct:
            self.elementwise(copy, [target], out)

    def _as_matrices(
        self, view: BufferView, batch: Labels, own: Labels, summed: Labels, in_one_run: bool = False
    ) -> BufferView:
        """Return the view, or a copy of it, as matrices for BLAS. Some of its `own` labels may join the batch."""
        run = _longest_run(own, view)
        is_long_enough = run == own if in_one_run else len(run) == len(own) or volume(run) >= SHORT_AXIS
        if is_long_enough and len(_runs(summed, view)) == 1 and _is_blas_matrix(view, run, summed):
            return view
        return self._copied(view, (*batch, *summed, *own) if view.labels[-1] in own else (*batch, *own, *summed))

    def gram(self, rows: BufferView, weights: Sequence[BufferView], out: BufferView) -> None:
        own = tuple(label for label in out.labels if label in rows.strides)
        summed = tuple(label for label in rows.labels if label not in own)
        operands = [array(self._as_matrices(rows, (), own, summed, in_one_run=True), [summed, own])]
        operands += [array(view, apart(summed)) for view in weights]
        others = tuple(label for label in out.labels if label not in own)
        self.calls.append(KernelCall(_signed_gram, tuple(operands), array(out, [own, others])))

"""Slices, reshapes, products and concatenations of nodes whose sizes are whole numbers, as in traced NumPy code."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from schurad.arrays import graph
from schurad.arrays.nodes import Node
from schurad.arrays.sizes import Shape, Size
from schurad.arrays.terms import ONE, Factor, Index, Term, Terms, canonical, collected, index_at, value_of, with_labels

Lengths = tuple[int, ...]
Indices = tuple[Index, ...]


@functools.lru_cache(maxsize=1000)
def fixed_shape(lengths: Lengths) -> Shape:
    return tuple(map(Size.of, lengths))


def lengths_of(v: Node) -> Lengths:
    return tuple(size.constant for size in v.shape)


def _sum(terms: Terms, lengths: Lengths) -> Node:
    return graph.contraction(collected((canonical(term), k) for term, k in terms.items()), fixed_shape(lengths))


def strided_indices(source: Lengths, lengths: Lengths, offset: int, strides: Sequence[int]) -> Indices | None:
    """Return the indices into an array of the shape `source` that a strided view of it reads.

    The offset and the strides count items in row-major order. The result is None if the view runs across the end of a
    row, as a flattened matrix does.
    """
    if not source:
        return ()
    start = np.array(np.unravel_index(offset, source))
    steps = np.zeros((len(lengths), len(source)), int)  # of each index, for a step along each axis of the view
    for label, (length, stride) in enumerate(zip(lengths, strides, strict=True)):
        if length > 1:
            steps[label] = np.array(np.unravel_index(offset + stride, source)) - start
    reach = steps * (np.array(lengths, int)[:, None] - 1)
    if (start + reach.clip(max=0).sum(0) < 0).any() or (start + reach.clip(min=0).sum(0) >= source).any():
        return None
    values = (
        Size([((), first), *(((f"#{label}",), step) for label, step in enumerate(own))])
        for first, own in zip(start.tolist(), steps.T.tolist(), strict=True)
    )
    return tuple(index_at(v, n, fixed_shape(lengths)) for v, n in zip(values, fixed_shape(source), strict=True))


def row_major_strides(lengths: Lengths) -> list[int]:
    return [math.prod(lengths[k + 1 :]) for k in range(len(lengths))]


def as_view(v: Node) -> Factor | None:
    """If each item of v is one item of another array, return that array, with indices in terms of the axes of v."""
    if v.kind != "contraction" or len(v.data) != 1:
        return None
    [(term, coefficient)] = v.data
    is_view = coefficient == 1 and len(term.factors) == 1 and term.axes == tuple(range(len(term.sizes)))
    return term.factors[0] if is_view else None


def viewed(v: Node, indices: Indices, lengths: Lengths) -> Node:
    """Return the array of this shape whose item (#0, #1, …) is v[indices]. A view of a view is one node."""
    factor, sizes = Factor(v, indices), fixed_shape(lengths)
    if inner := as_view(v):
        [factor] = with_labels(Term((inner,), (), v.shape), dict(enumerate(indices)), sizes).factors
    return _sum({Term((factor,), tuple(range(len(lengths))), sizes): ONE}, lengths)


def placed(parts: Sequence[tuple[Node, Indices]], lengths: Lengths) -> Node:
    """Return the array of this shape that holds each part at its indices, and is 0 elsewhere."""
    terms = (
        (canonical(Term((Factor(v, tuple(range(len(v.shape)))),), indices, v.shape)), ONE)
        for v, indices in parts
        if not is_zero(v)
    )
    return graph.contraction(collected(terms), fixed_shape(lengths))


def is_zero(v: Node) -> bool:
    view = as_view(v)
    return graph.value_of_number(view.node if view else v) == 0 or (v.kind == "contraction" and not v.data)


def _is_row_major(lengths: Lengths, strides: Sequence[int]) -> bool:
    return all(n == 1 or a == b for n, a, b in zip(lengths, strides, row_major_strides(lengths), strict=True))


def strided(v: Node, lengths: Lengths, offset: int, strides: Sequence[int]) -> Node:
    """Return any strided view of v, with the arguments of `strided_indices`."""
    source = lengths_of(v)
    if (indices := strided_indices(source, lengths, offset, strides)) is not None:
        return viewed(v, indices, lengths)
    if math.prod(lengths) == math.prod(source) and _is_row_major(lengths, strides):
        if (indices := strided_indices(lengths, source, 0, row_major_strides(source))) is not None:
            return placed([(v, indices)], lengths)  # axes are only merged
    return strided(reshaped(v, (math.prod(source),)), lengths, offset, strides)


def reshaped(v: Node, lengths: Lengths) -> Node:
    return v if lengths == lengths_of(v) else strided(v, lengths, 0, row_major_strides(lengths))


def transposed(v: Node, axes: Sequence[int]) -> Node:
    return viewed(v, tuple(map(list(axes).index, range(len(axes)))), tuple(lengths_of(v)[k] for k in axes))


def broadcast_to(v: Node, lengths: Lengths) -> Node:
    """Broadcast by NumPy's rules."""
    if (own := lengths_of(v)) == lengths:
        return v
    if np.broadcast_shapes(own, lengths) != lengths:
        raise ValueError(f"an array of shape {own} cannot be broadcast to the shape {lengths}")
    strides = [stride if length > 1 else 0 for stride, length in zip(row_major_strides(own), own, strict=True)]
    return strided(v, lengths, 0, [0] * (len(lengths) - len(own)) + strides)


def concatenated(parts: Sequence[Node], axis: int) -> Node:
    shapes = [lengths_of(v) for v in parts]
    if len({(*shape[:axis], *shape[axis + 1 :], len(shape)) for shape in shapes}) > 1:
        raise ValueError(f"arrays of the shapes {shapes} cannot be joined along the axis {axis}")
    lengths = (*shapes[0][:axis], sum(shape[axis] for shape in shapes), *shapes[0][axis + 1 :])
    start, places = 0, []
    for v, shape in zip(parts, shapes, strict=True):
        index = index_at(Size.of(f"#{axis}") + start, Size.of(lengths[axis]), v.shape)
        places.append((v, (*range(axis), index, *range(axis + 1, len(shape)))))
        start += shape[axis]
    return placed(places, lengths)


def _axes_in_order_of_memory(view: Factor, count: int) -> list[int]:
    """Sort the axes of a view by falling stride, so that it and its transposes come out alike."""
    strides = row_major_strides(lengths_of(view.node))
    place = sum((value_of(index) * stride for index, stride in zip(view.indices, strides, strict=True)), Size())
    return sorted(range(count), key=lambda axis: -abs(dict(place.parts).get((f"#{axis}",), 0)))


def contracted(operands: Sequence[tuple[Node, Sequence[object]]], result: Sequence[object]) -> Node:
    """Multiply arrays as `einsum` does. Each comes with a name for each of its axes, and `result` names those kept.

    An axis of length 1 is broadcast. A transposed operand is read in place, so that XᵀX is known to be symmetric.
    """
    lengths: dict[object, int] = {}
    for v, names in operands:
        for name, length in zip(names, lengths_of(v), strict=True):
            lengths[name] = np.broadcast_shapes((lengths.get(name, 1),), (length,))[0]
    label, factors = list(lengths).index, []
    for v, names in operands:
        kept = [(name, n) for name, n in zip(names, lengths_of(v), strict=True) if n == lengths[name]]
        factor = Factor(reshaped(v, tuple(n for _, n in kept)), tuple(label(name) for name, _ in kept))
        if (view := as_view(factor.node)) and all(isinstance(index, int) for index in view.indices):
            factor = Factor(view.node, tuple(factor.indices[index] for index in view.indices))  # type: ignore[index]
        elif view:
            axes = _axes_in_order_of_memory(view, len(factor.indices))
            factor = Factor(transposed(factor.node, axes), tuple(factor.indices[axis] for axis in axes))
        factors.append(factor)
    term = Term(tuple(factors), tuple(map(label, result)), fixed_shape(tuple(lengths.values())))
    return _sum({term: ONE}, tuple(lengths[name] for name in result))

"""Products of whole arrays. Each is one contraction."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

from schurad.arrays.nodes import Node
from schurad.arrays.rearrange import contracted, lengths_of, reshaped
from schurad.readers.tracing.products import einsum_letters, einsum_subscripts
from schurad.readers.tracing.registry import UFUNCS, ArrayValue, check_dtype, unsupported
from schurad.readers.tracing.values import is_boolean
from schurad.readers.tracing.whole.constants import sample
from schurad.readers.tracing.whole.recorder import ArrayRecorder, on_whole_arrays
from schurad.readers.tracing.whole.values import WholeArray

# A constant matrix with so many items, of which at most this share are not 0, is kept as a sparse one.
_LEAST_SPARSE_ITEMS, _MOST_SPARSE_SHARE = 2000, 0.05


def _factor(recorder: ArrayRecorder, value: ArrayValue) -> Node:
    if hasattr(value, "tocsr"):
        matrix = value.tocoo(copy=True)
        matrix.eliminate_zeros()
        if matrix.dtype.kind not in "biuf":
            raise unsupported(f"A sparse matrix of {matrix.dtype}")
        return recorder.constants.sparse(matrix.coords, matrix.data, matrix.shape)
    if type(value) is np.ndarray and value.dtype.kind in "biuf" and value.ndim == 2 and _is_mostly_zero(value):
        places = np.nonzero(value)
        return recorder.constants.sparse(places, value[places], value.shape)
    return recorder.nodes(value)


def _is_mostly_zero(matrix: np.ndarray) -> bool:
    if matrix.size < _LEAST_SPARSE_ITEMS or np.count_nonzero(sample(matrix, 200)) > 4 * _MOST_SPARSE_SHARE * 200:
        return False
    return 0 < int(np.count_nonzero(matrix)) <= _MOST_SPARSE_SHARE * matrix.size


def _factors(recorder: ArrayRecorder, *values: ArrayValue) -> list[Node]:
    if is_boolean(values):
        raise unsupported("A product of truth values", "Multiply one of them by 1.0.")
    return [_factor(recorder, value) for value in values]


def _product(
    recorder: ArrayRecorder, a: Node, left: Sequence[object], b: Node, right: Sequence[object], result: Sequence[object]
) -> ArrayValue:
    """Contract two arrays. Unlike in `einsum`, a summed axis is not broadcast."""
    own, other = dict(zip(left, lengths_of(a), strict=True)), dict(zip(right, lengths_of(b), strict=True))
    if any(own[name] != other[name] for name in own.keys() - set(result)):
        raise ValueError(f"the summed axes of the shapes {lengths_of(a)} and {lengths_of(b)} differ")
    return recorder.wrap(contracted([(a, left), (b, right)], result))


def _stack_axes(count: int) -> list[object]:
    """Name leading axes from the last one backwards, which is how they are broadcast."""
    return list(range(-count, 0))


@on_whole_arrays("matmul", UFUNCS)
def _matmul(recorder: ArrayRecorder, x1: ArrayValue, x2: ArrayValue) -> ArrayValue:
    a, b = _factors(recorder, x1, x2)
    if not (a.shape and b.shape):
        raise ValueError("@ does not take scalars; use *")
    rows, columns = "i" if len(a.shape) > 1 else "", "j" if len(b.shape) > 1 else ""
    left, right = _stack_axes(len(a.shape) - 2), _stack_axes(len(b.shape) - 2)
    result = [*max(left, right, key=len), *rows, *columns]
    return _product(recorder, a, [*left, *rows, "k"], b, [*right, "k", *columns], result)


@on_whole_arrays("linalg.matmul")
def _linalg_matmul(recorder: ArrayRecorder, x1: ArrayValue, x2: ArrayValue) -> ArrayValue:
    return _matmul(recorder, x1, x2)


@on_whole_arrays("tensordot linalg.tensordot")
def _tensordot(recorder: ArrayRecorder, a: ArrayValue, b: ArrayValue, axes: Any = 2) -> ArrayValue:
    nodes, names = _factors(recorder, a, b), []
    axes = axes if np.iterable(axes) else (range(-axes, 0), range(axes))
    for side, v, summed in zip("ab", nodes, axes, strict=True):
        summed = normalize_axis_tuple(summed, len(v.shape))
        names.append([summed.index(k) if k in summed else f"{side}{k}" for k in range(len(v.shape))])
    kept = [name for name in names[0] + names[1] if isinstance(name, str)]
    return _product(recorder, nodes[0], names[0], nodes[1], names[1], kept)


@on_whole_arrays("linalg.vecdot")
@on_whole_arrays("vecdot", UFUNCS)
def _vecdot(recorder: ArrayRecorder, x1: ArrayValue, x2: ArrayValue, /, *, axis: int = -1) -> ArrayValue:
    a, b = _factors(recorder, *(np.moveaxis(recorder.lift(side), axis, -1) for side in (x1, x2)))
    left, right = _stack_axes(len(a.shape) - 1), _stack_axes(len(b.shape) - 1)
    return _product(recorder, a, [*left, "k"], b, [*right, "k"], max(left, right, key=len))


@on_whole_arrays("kron")
def _kron(recorder: ArrayRecorder, a: ArrayValue, b: ArrayValue) -> ArrayValue:
    ndim = max(np.ndim(a), np.ndim(b))
    left, right = _factors(recorder, *(recorder.lift(side)[(None,) * (ndim - np.ndim(side))] for side in (a, b)))
    product = contracted([(left, range(0, 2 * ndim, 2)), (right, range(1, 2 * ndim, 2))], range(2 * ndim))
    return recorder.wrap(
        reshaped(product, tuple(np.multiply(lengths_of(left), lengths_of(right)).astype(int).tolist()))
    )


@on_whole_arrays("einsum")
def _einsum(recorder: ArrayRecorder, *arguments: Any, dtype: DTypeLike | None = None, optimize: Any = False) -> Any:
    check_dtype(dtype)
    subscripts, values = einsum_subscripts(arguments)
    operands = _factors(recorder, *values)
    terms, output = einsum_letters(subscripts, [len(v.shape) for v in operands])
    result = contracted(list(zip(operands, terms, strict=True)), output)
    is_view = len(values) == 1 and type(values[0]) is WholeArray and set(terms[0]) == set(output)
    return values[0].view_as(result) if is_view else recorder.wrap(result)

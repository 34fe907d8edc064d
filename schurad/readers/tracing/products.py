"""Products of vectors, matrices and tensors. Each dense one rearranges its factors, and then calls `_contract`."""

from __future__ import annotations

import math
import string
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

from schurad.readers.tracing.memory import ALWAYS_FITS, MOVED, without_repeats
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import (
    FUNCTIONS,
    UFUNCS,
    ArrayValue,
    check_dtype,
    implements,
)
from schurad.readers.tracing.values import is_boolean
from schurad.tape import operations as ops
from schurad.tape.tape import ZERO


def _contract(recorder: Recorder, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Record Σₖ a[..., k] b[..., k] on arrays of nodes. Constant zeros are skipped, which keeps the pattern sparse."""
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(f"the inner dimensions of a product differ: {a.shape[-1]} and {b.shape[-1]}")
    shape = np.broadcast_shapes(a.shape, b.shape)
    count = math.prod(shape[:-1])
    recorder.require_room(max(math.prod(shape) / 4, count) * MOVED)  # the mask `needed` has a byte for each product
    distinct = without_repeats(a), without_repeats(b)
    in_a, in_b = (side != ZERO for side in distinct)
    if math.prod(shape) > ALWAYS_FITS:
        recorder.require_room(2 * _count_both(in_a, in_b, shape) - count)
    for is_factor, other in ((in_a, distinct[1]), (in_b, distinct[0])):
        if not is_factor.all():
            recorder.doubt_unless_finite(other)  # in NumPy, 0 × ∞ is NaN
    needed = np.broadcast_to(in_a & in_b, shape)
    products = recorder.append(ops.MUL, *(np.broadcast_to(side, shape)[needed] for side in (a, b)))
    groups = np.repeat(np.arange(count, dtype=np.int32), needed.sum(axis=-1).ravel())
    return recorder.fold(ops.ADD, products, groups, count, None).reshape(shape[:-1])


def _count_both(a: np.ndarray, b: np.ndarray, shape: tuple[int, ...]) -> int:
    """Count the places where both masks are true if they are broadcast to this shape, without doing that."""
    a, b = (side[(None,) * (len(shape) - side.ndim)] for side in (a, b))
    axes = range(len(shape))
    repeats = math.prod(shape[k] for k in axes if a.shape[k] == b.shape[k] == 1)
    a = a.sum(alone, keepdims=True) if (alone := tuple(k for k in axes if b.shape[k] == 1 < a.shape[k])) else a
    b = b.sum(alone, keepdims=True) if (alone := tuple(k for k in axes if a.shape[k] == 1 < b.shape[k])) else b
    return repeats * int(np.einsum(a, axes, b, axes, [], dtype=np.int64))


def _factors(recorder: Recorder, *values: ArrayValue) -> list[np.ndarray]:
    """Return the nodes of each factor. Adding 0.0 turns a constant −0.0 into +0.0, so that it is skipped too."""
    recorder.require_room(MOVED * sum(without_repeats(a).size for a in values if type(a) is np.ndarray))
    return [recorder.array(a + 0.0 if type(a) is np.ndarray and a.dtype.kind == "f" else a) for a in values]


def _result(recorder: Recorder, nodes: np.ndarray, factors: Sequence[ArrayValue]) -> ArrayValue:
    """Make the traced value of a product. If all the factors are truth values, NumPy's sum of products is an `or`."""
    return recorder.truth(recorder.wrap(nodes)) if is_boolean(factors) else recorder.wrap(nodes)


def _sparse_product(recorder: Recorder, matrix: Any, b: np.ndarray) -> np.ndarray:
    """Record the product of a constant SciPy sparse matrix and the nodes `b`."""
    rows = (matrix if matrix.ndim == 2 else matrix.reshape(1, -1)).tocsr(copy=True)
    if b.ndim not in (1, 2) or rows.shape[1] != len(b):
        raise ValueError(f"a sparse matrix of shape {matrix.shape} cannot multiply an array of shape {b.shape}")
    rows.eliminate_zeros()
    columns, height = np.atleast_2d(b.T), rows.shape[0]
    recorder.require_room(len(columns) * max(2 * rows.nnz - height, height * MOVED))
    if rows.nnz < matrix.nnz:  # SciPy multiplies by the zeros that it stores
        recorder.doubt_unless_finite(b)
    products = recorder.append(ops.MUL, recorder.array(rows.data), columns[:, rows.indices])
    groups = np.repeat(np.arange(len(columns) * height, dtype=np.int32), np.tile(np.diff(rows.indptr), len(columns)))
    sums = recorder.fold(ops.ADD, products.ravel(), groups, len(columns) * height, None)
    return sums.reshape(len(columns), height).T.copy().reshape(matrix.shape[:-1] + b.shape[1:])


@implements("linalg.matmul")
@implements("matmul", UFUNCS)
def _matmul(recorder: Recorder, a: ArrayValue, b: ArrayValue) -> ArrayValue:
    factors = a, b
    if hasattr(a, "tocsr"):
        return _result(recorder, _sparse_product(recorder, a, recorder.array(b)), factors)
    if hasattr(b, "tocsr"):
        return _result(recorder, _sparse_product(recorder, b.T, recorder.array(a).T).T, factors)
    a, b = _factors(recorder, a, b)
    if not a.ndim or not b.ndim:
        raise ValueError("@ does not take scalars; use *")
    if b.ndim > 1:
        a, b = (a[..., None, :], b.swapaxes(-1, -2)[..., None, :, :]) if a.ndim > 1 else (a, b.swapaxes(-1, -2))
    return _result(recorder, _contract(recorder, a, b), factors)


@implements("tensordot linalg.tensordot")
def _tensordot(recorder: Recorder, a: ArrayValue, b: ArrayValue, axes: Any = 2) -> ArrayValue:
    factors = a, b
    a, b = _factors(recorder, a, b)
    axes = axes if np.iterable(axes) else (range(-axes, 0), range(axes))
    left, right = (normalize_axis_tuple(summed, side.ndim) for summed, side in zip(axes, (a, b), strict=True))
    inner = [a.shape[k] for k in left]
    if inner != [b.shape[k] for k in right]:
        raise ValueError(f"the summed axes of the shapes {a.shape} and {b.shape} differ")
    a, b = np.moveaxis(a, left, range(-len(left), 0)), np.moveaxis(b, right, range(-len(left), 0))
    before, after = a.shape[: a.ndim - len(left)], b.shape[: b.ndim - len(left)]
    a, b = a.reshape(*before, *[1] * len(after), math.prod(inner)), b.reshape(*after, math.prod(inner))
    return _result(recorder, _contract(recorder, a, b), factors)


@implements("dot")
def _dot(recorder: Recorder, a: ArrayValue, b: ArrayValue) -> ArrayValue:
    if not (np.ndim(a) and np.ndim(b)):
        return recorder.lift(a) * b
    return _tensordot(recorder, a, b, (-1, max(np.ndim(b) - 2, 0)))


@implements("inner")
def _inner(recorder: Recorder, a: ArrayValue, b: ArrayValue, /) -> ArrayValue:
    return _tensordot(recorder, a, b, (-1, -1)) if np.ndim(a) and np.ndim(b) else recorder.lift(a) * b


@implements("linalg.vecdot")
@implements("vecdot", UFUNCS)
def _vecdot(recorder: Recorder, a: ArrayValue, b: ArrayValue, /, *, axis: int = -1) -> ArrayValue:
    sides = (np.moveaxis(side, axis, -1) for side in _factors(recorder, a, b))
    return _result(recorder, _contract(recorder, *sides), (a, b))


@implements("outer linalg.outer")
def _outer(recorder: Recorder, a: ArrayValue, b: ArrayValue) -> ArrayValue:
    return recorder.lift(a).reshape(-1, 1) * recorder.lift(b).ravel()


@implements("kron")
def _kron(recorder: Recorder, a: ArrayValue, b: ArrayValue) -> ArrayValue:
    left, right = _factors(recorder, a, b)
    ndim = max(left.ndim, right.ndim)
    left, right = (side.reshape((1,) * (ndim - side.ndim) + side.shape) for side in (left, right))
    shape = [m * n for m, n in zip(left.shape, right.shape, strict=True)]
    # The factors' axes alternate, and a last axis of length 1 is summed over.
    even, odd = range(0, 2 * ndim, 2), range(1, 2 * ndim, 2)
    left, right = np.expand_dims(left, (*odd, -1)), np.expand_dims(right, (*even, -1))
    return _result(recorder, _contract(recorder, left, right).reshape(shape), (a, b))


@implements("cross linalg.cross")
def _cross(
    recorder: Recorder,
    a: ArrayValue,
    b: ArrayValue,
    axisa: int = -1,
    axisb: int = -1,
    axisc: int = -1,
    axis: int | None = None,
) -> ArrayValue:
    axisa, axisb, axisc = (axisa, axisb, axisc) if axis is None else (axis,) * 3
    u, v = list(np.moveaxis(recorder.real(a), axisa, 0)), list(np.moveaxis(recorder.real(b), axisb, 0))
    if not {len(u), len(v)} <= {2, 3}:
        raise ValueError("a cross product takes vectors of 2 or 3 items")
    if len(u) == len(v) == 2:
        return u[0] * v[1] - u[1] * v[0]
    u, v = [*u, 0.0][:3], [*v, 0.0][:3]
    items = np.broadcast_arrays(*(u[k - 2] * v[k - 1] - u[k - 1] * v[k - 2] for k in range(3)))
    return np.moveaxis(np.stack(items, axis=-1), -1, axisc)


@implements("trace")
def _trace(
    recorder: Recorder, a: ArrayValue, offset: int = 0, axis1: int = 0, axis2: int = 1, dtype: DTypeLike | None = None
) -> ArrayValue:
    return np.diagonal(a, offset, axis1, axis2).sum(-1, dtype)


UFUNCS.update(
    matvec=lambda recorder, a, b: _matmul(recorder, a, recorder.lift(b)[..., None])[..., 0],
    vecmat=lambda recorder, a, b: _matmul(recorder, recorder.lift(a)[..., None, :], b)[..., 0, :],
)
FUNCTIONS["vdot"] = lambda recorder, a, b: _vecdot(recorder, np.ravel(a), np.ravel(b))
FUNCTIONS["linalg.trace"] = lambda recorder, x, *, offset=0, dtype=None: _trace(recorder, x, offset, -2, -1, dtype)


def einsum_subscripts(arguments: tuple[ArrayValue, ...]) -> tuple[str, tuple[ArrayValue, ...]]:
    """Return the subscripts as text, and the operands. Einsum may also be given a list of axes after each operand."""
    if isinstance(arguments[0], str):
        return arguments[0].replace(" ", ""), arguments[1:]
    letters = string.ascii_uppercase + string.ascii_lowercase
    has_output = len(arguments) % 2 == 1
    lists = (*arguments[1::2], arguments[-1]) if has_output else arguments[1::2]
    terms = ["".join("..." if k is Ellipsis else letters[k] for k in term) for term in lists]
    output = f"->{terms.pop()}" if has_output else ""
    return ",".join(terms) + output, arguments[: 2 * len(terms) : 2]


def einsum_letters(subscripts: str, ranks: list[int]) -> tuple[list[str], str]:
    """Return the letters of each operand and of the result. The axes of an ellipsis are given unused letters."""
    np.einsum(subscripts, *(np.ones((1,) * rank) for rank in ranks))  # NumPy checks the subscripts
    inputs, arrow, output = subscripts.partition("->")
    terms = inputs.split(",")
    counts = [rank - len(term.replace("...", "")) for term, rank in zip(terms, ranks, strict=True)]
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)[: max(counts)]
    if not arrow:
        output = "..." + "".join(sorted(letter for letter in inputs if letter.isalpha() and inputs.count(letter) == 1))
    spelt = [term.replace("...", spare[len(spare) - count :]) for term, count in zip(terms, counts, strict=True)]
    return spelt, output.replace("...", spare)


def _aligned(term: str, nodes: np.ndarray, letters: str) -> np.ndarray:
    """View the nodes with one axis for each of `letters`. A letter that `term` repeats takes the diagonal."""
    nodes = np.asarray(np.einsum(f"{term}->{''.join(letter for letter in letters if letter in term)}", nodes))
    return np.expand_dims(nodes, [k for k, letter in enumerate(letters) if letter not in term])


@implements("einsum")
def _einsum(recorder: Recorder, *arguments: Any, dtype: DTypeLike | None = None, optimize: Any = False) -> ArrayValue:
    check_dtype(dtype)
    subscripts, values = einsum_subscripts(arguments)
    operands = _factors(recorder, *values)
    terms, output = einsum_letters(subscripts, [nodes.ndim for nodes in operands])
    waiting = list(zip(terms, operands, strict=True))
    for pair in _contraction_order(terms, operands, output):
        (right_term, right), (left_term, left) = (waiting.pop(k) for k in sorted(pair, reverse=True))
        needed_later = output + "".join(term for term, _ in waiting)
        kept = "".join(dict.fromkeys(letter for letter in left_term + right_term if letter in needed_later))
        letters = "".join(dict.fromkeys(kept + left_term + right_term))  # the summed letters come last
        left, right = _aligned(left_term, left, letters), _aligned(right_term, right, letters)
        summed = np.broadcast_shapes(left.shape, right.shape)[len(kept) :]
        left, right = (np.broadcast_to(side, side.shape[: len(kept)] + summed) for side in (left, right))
        recorder.require_room((left.size + right.size) * MOVED)
        left, right = (side.reshape(*side.shape[: len(kept)], math.prod(summed)) for side in (left, right))
        waiting.append((kept, _contract(recorder, left, right)))
    ((term, nodes),) = waiting
    letters = "".join(dict.fromkeys(output + term))
    result = recorder.wrap(_aligned(term, nodes, letters))
    if letters != output:
        result = result.sum(tuple(range(len(output), len(letters))))
    if dtype is not None or not is_boolean(values):
        return result
    return recorder.truth(result) if len(values) > 1 or letters != output else recorder.wrap(result.nodes, True)


def _contraction_order(terms: list[str], operands: list[np.ndarray], output: str) -> Sequence[tuple[int, ...]]:
    """Choose the pairs to contract. Each pair is taken out of the list of operands, and its product goes to the end."""
    if len(operands) < 3:
        return [(0, 1)] if len(operands) == 2 else []
    import opt_einsum

    lengths = dict.fromkeys("".join(terms), 1)  # an axis of length 1 may be broadcast against a longer one
    for term, nodes in zip(terms, operands, strict=True):
        lengths.update({letter: length for letter, length in zip(term, nodes.shape, strict=True) if length > 1})
    return opt_einsum.paths.auto(list(map(frozenset, terms)), frozenset(output), lengths)

"""Products of vectors, matrices and tensors. All are one contraction, which skips the zeros of constants."""

from __future__ import annotations

import itertools
import math
import string
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import FUNCTIONS, UFUNCS, check_dtype, implements, unsupported
from schurad.readers.tracing.values import is_boolean
from schurad.tape import operations as ops
from schurad.tape.tape import ZERO


def _contract(r: Recorder, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Σₖ a[..., k] b[..., k]. Zeros of a constant matrix are skipped, so that it keeps its sparsity."""
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(f"the inner dimensions of a product differ: {a.shape[-1]} and {b.shape[-1]}")
    needed = (a != ZERO) & (b != ZERO)
    products = r.tape.append(ops.MUL, *(np.broadcast_to(side, needed.shape)[needed] for side in (a, b)))
    count = math.prod(needed.shape[:-1])
    groups = np.repeat(np.arange(count, dtype=np.int32), needed.sum(axis=-1).ravel())
    return r.tape.fold(ops.ADD, products, groups, count).reshape(needed.shape[:-1])


def _factors(r: Recorder, *values: Any) -> list[np.ndarray]:
    if is_boolean(values):
        raise unsupported("A matrix product of truth values")
    return [r.array(a + 0.0 if type(a) is np.ndarray and a.dtype.kind == "f" else a) for a in values]  # −0 + 0 is ZERO


def _sparse_product(r: Recorder, matrix: Any, b: np.ndarray) -> np.ndarray:
    rows = (matrix if matrix.ndim == 2 else matrix.reshape(1, -1)).tocsr(copy=True)
    if b.ndim not in (1, 2) or rows.shape[1] != len(b):
        raise ValueError(f"a sparse matrix of shape {matrix.shape} cannot multiply an array of shape {b.shape}")
    rows.eliminate_zeros()
    columns, height = np.atleast_2d(b.T), rows.shape[0]
    products = r.tape.append(ops.MUL, r.array(rows.data), columns[:, rows.indices])
    groups = np.repeat(np.arange(len(columns) * height, dtype=np.int32), np.tile(np.diff(rows.indptr), len(columns)))
    sums = r.tape.fold(ops.ADD, products.ravel(), groups, len(columns) * height)
    return sums.reshape(len(columns), height).T.copy().reshape(matrix.shape[:-1] + b.shape[1:])


@implements("linalg.matmul")
@implements("matmul", UFUNCS)
def _matmul(r: Recorder, a: Any, b: Any) -> Any:
    if hasattr(a, "tocsr"):
        return r.wrap(_sparse_product(r, a, r.array(b)))
    if hasattr(b, "tocsr"):
        return r.wrap(_sparse_product(r, b.T, r.array(a).T).T)
    a, b = _factors(r, a, b)
    if not a.ndim or not b.ndim:
        raise ValueError("@ does not take scalars; use *")
    if b.ndim > 1:
        a, b = (a[..., None, :], b.swapaxes(-1, -2)[..., None, :, :]) if a.ndim > 1 else (a, b.swapaxes(-1, -2))
    return r.wrap(_contract(r, a, b))


@implements("tensordot linalg.tensordot")
def _tensordot(r: Recorder, a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = _factors(r, a, b)
    axes = axes if np.iterable(axes) else (range(-axes, 0), range(axes))
    left, right = (normalize_axis_tuple(summed, side.ndim) for summed, side in zip(axes, (a, b), strict=True))
    inner = [a.shape[k] for k in left]
    if inner != [b.shape[k] for k in right]:
        raise ValueError(f"the summed axes of the shapes {a.shape} and {b.shape} differ")
    a, b = np.moveaxis(a, left, range(-len(left), 0)), np.moveaxis(b, right, range(-len(left), 0))
    before, after = a.shape[: a.ndim - len(left)], b.shape[: b.ndim - len(left)]
    a, b = a.reshape(*before, *[1] * len(after), math.prod(inner)), b.reshape(*after, math.prod(inner))
    return r.wrap(_contract(r, a, b))


@implements("dot")
def _dot(r: Recorder, a: Any, b: Any) -> Any:
    a, b = map(r.wrap, _factors(r, a, b))
    return _tensordot(r, a, b, (-1, max(b.ndim - 2, 0))) if a.ndim and b.ndim else a * b


@implements("inner")
def _inner(r: Recorder, a: Any, b: Any, /) -> Any:
    a, b = map(r.wrap, _factors(r, a, b))
    return _tensordot(r, a, b, (-1, -1)) if a.ndim and b.ndim else a * b


@implements("linalg.vecdot")
@implements("vecdot", UFUNCS)
def _vecdot(r: Recorder, a: Any, b: Any, /, *, axis: int = -1) -> Any:
    return r.wrap(_contract(r, *(np.moveaxis(side, axis, -1) for side in _factors(r, a, b))))


@implements("outer linalg.outer")
def _outer(r: Recorder, a: Any, b: Any) -> Any:
    return r.lift(a).reshape(-1, 1) * r.lift(b).ravel()


@implements("kron")
def _kron(r: Recorder, a: Any, b: Any) -> Any:
    a, b = _factors(r, a, b)
    a, b = np.kron(a, np.ones_like(b)), np.kron(np.ones_like(a), b)
    return r.wrap(_contract(r, np.asarray(a)[..., None], np.asarray(b)[..., None]))


@implements("cross linalg.cross")
def _cross(r: Recorder, a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: Any = None) -> Any:
    axisa, axisb, axisc = (axisa, axisb, axisc) if axis is None else (axis,) * 3
    u, v = list(np.moveaxis(r.real(a), axisa, 0)), list(np.moveaxis(r.real(b), axisb, 0))
    if not {len(u), len(v)} <= {2, 3}:
        raise ValueError("a cross product takes vectors of 2 or 3 items")
    if len(u) == len(v) == 2:
        return u[0] * v[1] - u[1] * v[0]
    u, v = [*u, 0.0][:3], [*v, 0.0][:3]
    items = np.broadcast_arrays(*(u[k - 2] * v[k - 1] - u[k - 1] * v[k - 2] for k in range(3)))
    return np.moveaxis(np.stack(items, axis=-1), -1, axisc)


@implements("trace")
def _trace(r: Recorder, a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1, dtype: Any = None) -> Any:
    return np.diagonal(a, offset, axis1, axis2).sum(-1, dtype)


UFUNCS.update(
    matvec=lambda r, a, b: _matmul(r, a, r.lift(b)[..., None])[..., 0],
    vecmat=lambda r, a, b: _matmul(r, r.lift(a)[..., None, :], b)[..., 0, :],
)
FUNCTIONS["vdot"] = lambda r, a, b: _vecdot(r, np.ravel(a), np.ravel(b))
FUNCTIONS["linalg.trace"] = lambda r, x, *, offset=0, dtype=None: _trace(r, x, offset, -2, -1, dtype)


def _subscripts(arguments: tuple[Any, ...]) -> tuple[str, tuple[Any, ...]]:
    """The subscripts as text and the operands, from either of einsum's two ways of calling."""
    if isinstance(arguments[0], str):
        return arguments[0].replace(" ", ""), arguments[1:]
    letters = string.ascii_uppercase + string.ascii_lowercase
    lists = arguments[1::2] + arguments[-1:] * (len(arguments) % 2)
    terms = ["".join("..." if k is Ellipsis else letters[k] for k in term) for term in lists]
    output = f"->{terms.pop()}" if len(arguments) % 2 else ""
    return ",".join(terms) + output, arguments[: 2 * len(terms) : 2]


def _spelt_out(subscripts: str, operands: list[np.ndarray]) -> tuple[list[str], str]:
    """The letters of each operand and of the result, with letters of their own for the axes of an ellipsis."""
    inputs, arrow, output = subscripts.partition("->")
    terms = inputs.split(",")
    counts = [nodes.ndim - len(term.replace("...", "")) for term, nodes in zip(terms, operands, strict=True)]
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)[: max(counts)]
    if not arrow:
        output = "..." + "".join(sorted(letter for letter in inputs if letter.isalpha() and inputs.count(letter) == 1))
    spelt = [term.replace("...", spare[len(spare) - count :]) for term, count in zip(terms, counts, strict=True)]
    return spelt, output.replace("...", spare)


def _aligned(term: str, nodes: np.ndarray, letters: str) -> np.ndarray:
    """A view with an axis for each letter, of length 1 where the term lacks it. A repeated letter is a diagonal."""
    nodes = np.asarray(np.einsum(f"{term}->{''.join(letter for letter in letters if letter in term)}", nodes))
    return np.expand_dims(nodes, [k for k, letter in enumerate(letters) if letter not in term])


@implements("einsum")
def _einsum(r: Recorder, *arguments: Any, dtype: Any = None, optimize: Any = False) -> Any:
    check_dtype(dtype)
    subscripts, values = _subscripts(arguments)
    operands = _factors(r, *values)
    np.einsum(subscripts, *(nodes[(slice(1),) * nodes.ndim] for nodes in operands))  # NumPy checks the subscripts
    terms, output = _spelt_out(subscripts, operands)
    waiting = list(zip(terms, operands, strict=True))
    lengths = {c: n for term, nodes in waiting for c, n in zip(term, nodes.shape, strict=True) if n != 1}

    def needed(pair: tuple[int, ...]) -> str:
        later = output + "".join(term for k, (term, _) in enumerate(waiting) if k not in pair)
        return "".join(dict.fromkeys(c for k in pair for c in waiting[k][0] if c in later))

    def size(letters: Any) -> int:
        return math.prod(lengths.get(letter, 1) for letter in set(letters))

    while len(waiting) > 1:  # each time, the pair that takes the fewest multiplications
        pairs = itertools.combinations(range(len(waiting)), 2)
        pair = min(pairs, key=lambda pair: size(waiting[pair[0]][0] + waiting[pair[1]][0]))
        kept = needed(pair)
        letters = "".join(dict.fromkeys(kept + waiting[pair[0]][0] + waiting[pair[1]][0]))
        sides = np.broadcast_arrays(*(_aligned(*waiting.pop(k), letters) for k in reversed(pair)))
        shape = (*sides[0].shape[: len(kept)], math.prod(sides[0].shape[len(kept) :]))
        waiting.append((kept, _contract(r, sides[1].reshape(shape), sides[0].reshape(shape))))
    letters = "".join(dict.fromkeys(output + waiting[0][0]))
    result = r.wrap(_aligned(*waiting[0], letters))
    return result if letters == output else result.sum(tuple(range(len(output), len(letters))))

"""Linear algebra on whole matrices of any order, which may be stacked."""

from __future__ import annotations

import numpy as np

from schurad.arrays.graph import matrix_function, mirrored, transposed
from schurad.arrays.nodes import Node
from schurad.arrays.rearrange import lengths_of
from schurad.readers.tracing.linalg import SlogdetResult, is_lower, symmetric_from, triangle_of
from schurad.readers.tracing.registry import ArrayValue
from schurad.readers.tracing.spectra import orientation
from schurad.readers.tracing.values import holds_traced
from schurad.readers.tracing.whole.recorder import ArrayRecorder, on_whole_arrays


def matrices(recorder: ArrayRecorder, name: str, a: ArrayValue, is_square: bool = True) -> Node:
    """Return the node of the operand of the function `name`."""
    v = recorder.nodes(a)
    if len(v.shape) < 2 or (is_square and v.shape[-1] != v.shape[-2]):
        raise np.linalg.LinAlgError(f"{name} takes {'square ' if is_square else ''}matrices, not {lengths_of(v)}")
    return v


def _symmetric_from(recorder: ArrayRecorder, a: ArrayValue, lower: bool) -> ArrayValue:
    return recorder.wrap(mirrored(matrices(recorder, "A symmetric solver", a), lower))


def _triangle_of(recorder: ArrayRecorder, a: ArrayValue, lower: bool) -> ArrayValue:
    """A Cholesky factor stays as it is, so that `arrays/cholesky_forms.py` can recognise it."""
    if holds_traced(a) and a.ndim > 1:
        factor = a.nodes if lower else transposed(a.nodes)
        if factor.kind == "function" and factor.data == "cholesky":
            return a
    return np.tril(a) if lower else np.triu(a)


orientation.variants[ArrayRecorder] = lambda recorder, a: recorder.wrap(matrix_function("orientation", a.nodes))
symmetric_from.variants[ArrayRecorder], triangle_of.variants[ArrayRecorder] = _symmetric_from, _triangle_of


@on_whole_arrays("linalg.inv")
def _inv(recorder: ArrayRecorder, a: ArrayValue) -> ArrayValue:
    return recorder.wrap(matrix_function("inv", matrices(recorder, "inv", a)))


@on_whole_arrays("linalg.solve")
def _solve(recorder: ArrayRecorder, a: ArrayValue, b: ArrayValue) -> ArrayValue:
    """A constant matrix is inverted once. The evaluation turns a product with any other inverse back into a solve."""
    return (_inv(recorder, a) if holds_traced(a) else np.linalg.inv(np.asarray(a) * np.float64(1))) @ b


@on_whole_arrays("linalg.det")
def _det(recorder: ArrayRecorder, a: ArrayValue) -> ArrayValue:
    return recorder.wrap(matrix_function("det", matrices(recorder, "det", a)))


@on_whole_arrays("linalg.slogdet")
def _slogdet(recorder: ArrayRecorder, a: ArrayValue) -> SlogdetResult:
    v = matrices(recorder, "slogdet", a)
    return SlogdetResult(*(recorder.wrap(matrix_function(name, v)) for name in ("det_sign", "logabsdet")))


@on_whole_arrays("linalg.cholesky")
def _cholesky(recorder: ArrayRecorder, a: ArrayValue, /, *, upper: bool = False) -> ArrayValue:
    factor = matrix_function("cholesky", mirrored(matrices(recorder, "cholesky", a), lower=not upper))
    return recorder.wrap(transposed(factor) if upper else factor)


@on_whole_arrays("linalg.eigvalsh")
def _eigvalsh(recorder: ArrayRecorder, a: ArrayValue, UPLO: str = "L") -> ArrayValue:
    return recorder.wrap(matrix_function("eigvalsh", mirrored(matrices(recorder, "eigvalsh", a), is_lower(UPLO))))


@on_whole_arrays("linalg.svdvals")
def _svdvals(recorder: ArrayRecorder, x: ArrayValue, /) -> ArrayValue:
    return recorder.wrap(matrix_function("svdvals", matrices(recorder, "svdvals", x, is_square=False)))

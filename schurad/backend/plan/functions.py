"""The steps for the elementwise operations of the table, and for the functions of `arrays/routines.py`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from schurad.arrays import routines
from schurad.backend.plan import lapack
from schurad.backend.plan.products import mapped, product, reduced
from schurad.backend.plan.steps import Index, Labels, StepAccess, Steps, labels_for
from schurad.tape import operations as ops
from schurad.tape.arithmetic import NumPyArrays

Shape = tuple[int, ...]

# The operations for which NumPy's function of the name in the table gives the same numbers as the table itself.
_UFUNCS = (
    "neg add sub div square pow sqrt cbrt hypot exp expm1 log log1p sin cos tan asin acos atan atan2 sinh cosh tanh "
    "asinh acosh atanh abs sign floor fmod max min less less_equal equal not_equal logical_not logical_and logical_or"
).split()
_FROM_FACTORS = {
    "inv": lapack.inverse,
    "logdet": lapack.logdet,
    "logabsdet": lapack.logabsdet,
    "det_sign": lapack.det_sign,
}


@functools.cache
def elementwise_function(op: int) -> Callable[..., object]:
    """Return an operation of the table as a function that writes into `out`."""
    operation = ops.TABLE[op]
    if operation.name in _UFUNCS:
        return getattr(np, str(operation.numpy))

    def evaluate(*operands: np.ndarray, out: np.ndarray) -> None:
        out[...] = operation.evaluate(NumPyArrays(), *operands)

    evaluate.__name__ = operation.name
    return evaluate


def elementwise(steps: Steps, op: int, operands: Sequence[StepAccess]) -> StepAccess:
    if op == ops.MUL:
        return product(steps, operands[0], operands[1], operands[0].labels + operands[1].labels)
    return mapped(steps, elementwise_function(op), *operands)


def in_range(divisor: np.ndarray, out: np.ndarray) -> None:
    """Do what `routines.in_range` does, in fewer passes if no divisor is extreme."""
    low, high = divisor.min(), divisor.max()
    is_safe = 1e-70 < low <= high < 1e70 or -1e70 < low <= high < -1e-70
    out[...] = divisor if is_safe else routines.in_range(divisor)


def finite_or_zero(items: np.ndarray, out: np.ndarray) -> None:
    out[...] = np.where(np.isfinite(items), items, 0.0)


@functools.cache
def _routine(name: str) -> Callable[..., None]:
    def call(*operands: np.ndarray, out: np.ndarray) -> None:
        out[...] = getattr(routines, name)(*operands)

    call.__name__ = name
    return call


def _eigenpairs(a: np.ndarray, out: np.ndarray) -> None:
    """Write the eigenvectors, and below them a row of the eigenvalues."""
    out[..., -1, :], out[..., :-1, :] = (routines.nan_unless_finite(a, p) for p in np.linalg.eigh(routines.finite(a)))


def _singular_triples(a: np.ndarray, out: np.ndarray) -> None:
    """Write the left vectors, below them the right vectors, and last a row of the singular values."""
    left, values, right = np.linalg.svd(routines.finite(a), full_matrices=False)
    out[...] = routines.nan_unless_finite(a, np.concatenate([left, right.mT, values[..., None, :]], axis=-2))


def _called(
    steps: Steps, call: Callable[..., None], operands: Sequence[tuple[StepAccess, Shape]], shape: Shape
) -> StepAccess:
    layouts: list[Labels] = [labels_for(own) for _, own in operands]
    return steps.step("call", call, [access for access, _ in operands], labels_for(shape), layouts)


def function(steps: Steps, name: str, operands: Sequence[tuple[StepAccess, Shape]], shape: Shape) -> StepAccess:
    """Return a function of `routines.py`. The operands and the result have the labels `labels_for` their shapes."""
    first, own = operands[0]
    if 0 in own:
        return _called(steps, _routine(name), operands, shape)
    if name == "in_range":
        return mapped(steps, in_range, first)
    if name == "largest":
        return mapped(steps, finite_or_zero, reduced(steps, first, labels_for(shape), np.maximum))
    if name in ("eigvalsh", "eigvecsh", "svdu", "svdv", "svdvals"):
        return _part_of_decomposition(steps, name, operands[0], shape)
    if name == "one_if_finite" and first.step.data is lapack.cholesky and first == first.step.whole():
        return steps.step("call", lapack.one_if_definite, first.step.operands, (), first.step.layouts)
    if len(own) == 2 and (name in _FROM_FACTORS or name == "cholesky"):
        bordered = (own[0] + 1, own[0] + 1)
        factors = _called(steps, lapack.factorise, operands, bordered), bordered
        if name == "cholesky":
            return _called(steps, lapack.cholesky, [factors, *operands], shape)
        return _called(steps, _FROM_FACTORS[name], [factors], shape)
    return _called(steps, _routine(name), operands, shape)


def _part_of_decomposition(steps: Steps, name: str, matrix: tuple[StepAccess, Shape], shape: Shape) -> StepAccess:
    """Values and vectors are rows of one array, so that the matrix is decomposed only once."""
    *batch, rows, columns = matrix[1]
    decompose, height = (_eigenpairs, rows + 1) if name.startswith("eig") else (_singular_triples, rows + columns + 1)
    whole, labels = _called(steps, decompose, [matrix], (*batch, height, min(rows, columns))), labels_for(shape)
    row = Index(height - 1) if len(shape) == len(batch) + 1 else Index.of(labels[-2], rows if name == "svdv" else 0)
    return StepAccess(whole.step, (*map(Index.of, labels[: len(batch)]), row, Index.of(labels[-1])))

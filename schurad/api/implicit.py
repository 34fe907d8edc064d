"""Functions that are defined by equations: u(p), where r(u, p) = 0.

At a point p₀ the solver gives u₀, and A = ∂r/∂u is the pivot of the vertex u. What is traced is the chord iteration

    u ← u − A⁻¹ (r(u, p) − r(u₀, p₀)),      from u = u₀,

in which u₀, A⁻¹ and r(u₀, p₀) are parameters. At p₀ it leaves u₀ as it is, and each step makes one more degree of its
derivatives right.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from schurad.api.derivative import Derivative
from schurad.api.functions import derivative
from schurad.errors import SchuradError
from schurad.readers.tracing.following import followed
from schurad.readers.tracing.primitives import on_numbers, split_arguments
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import ArrayValue, TooLarge, refusal

_MOST_ENTRIES = 25_000_000  # of A⁻¹
_SOLVED = 1e-4  # the largest step of Newton's method from a solution, relative to that solution


def implicit(residual: Callable[..., object], solve: Callable[..., object]) -> Callable[..., Any]:
    """Make the function whose value is the solution of some equations, so that any solver can be differentiated.

    Parameters
    ----------
    residual : callable
        `residual(u, p)`, which is zero at the solution and has as many items as u. It is traced.
    solve : callable
        `solve(p)`, which returns the solution u as a number or an array. It runs on plain numbers, once for each point.

    Returns
    -------
    callable
        The function of p. It may take several arguments in place of p, which both functions then get.

    Examples
    --------
    >>> from scipy.optimize import brentq
    >>> root = sa.implicit(lambda u, p: u**3 + u - p, lambda p: brentq(lambda u: u**3 + u - p, -9, 9))
    >>> sa.gradient(lambda x: root(x[0]), np.ones(1))([2])
    array([0.25])
    """
    if not (callable(residual) and callable(solve)):
        raise SchuradError("implicit takes two functions: residual(u, p), and solve(p), which returns u.")

    def solution(*arguments: ArrayValue) -> ArrayValue:
        leaves: list[object] = []
        for argument in arguments:
            leaves += argument.values() if type(argument) is dict else [argument]
        recorder, operands, with_leaves = split_arguments(leaves)
        if recorder is None:
            return solve(*arguments)
        keys = [list(argument) if type(argument) is dict else None for argument in arguments]

        def with_operands(p: Sequence[ArrayValue]) -> list[Any]:
            items = iter(with_leaves(p))
            return [next(items) if names is None else {name: next(items) for name in names} for names in keys]

        [u] = recorder.compute(on_numbers(lambda *p: solve(*with_operands(p)), "solve"), *operands)
        if not recorder.course.degree:
            return u

        def equations(u: ArrayValue, *p: ArrayValue) -> object:
            return followed(residual)(u, *with_operands(p))

        return _chord_iteration(recorder, equations, u, operands)

    return solution


def _chord_iteration(recorder: Recorder, equations: Callable[..., object], u: ArrayValue, p: list[Any]) -> ArrayValue:
    pivot = _Pivot(equations)
    inverse, at_solution = recorder.compute(pivot.at, u, *p)
    for _ in range(recorder.course.degree):
        change = np.ravel(recorder.real(equations(u.copy(), *(item.copy() for item in p)))) - at_solution
        if len(pivot.blocks) == 1:
            step = inverse[0] @ change
        else:
            step = np.sum(inverse * change[pivot.blocks][:, None], axis=2).ravel()[np.argsort(pivot.blocks.ravel())]
        u = u - (step.reshape(u.shape) if u.ndim else step[0])
    return u


class _Pivot:
    """The matrix A. If it is made of equal diagonal blocks, as for many separate equations, so is its inverse."""

    def __init__(self, equations: Callable[..., object]) -> None:
        self._equations = equations
        self._both: Derivative | None = None  # the residual and A, as they were when the function was traced
        self.blocks = np.empty((0, 0), int)  # a row of unknowns for each block

    def at(self, u: np.ndarray, *p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the blocks of A⁻¹, and the residual."""
        if self._both is None:
            self._both = derivative(
                lambda *given: followed(np.ravel)(self._equations(*given)), u, degree=(0, 1), args=p
            )
            if (count := self._both.shape[1][0]) != u.size:  # type: ignore[index]
                raise refusal(f"The residual has {count} items, and the solution {u.size}. They must be as many.")
            self.blocks = _diagonal_blocks(self._both, u.size)
        if not np.isfinite(u).all():
            return np.full(self.blocks.shape + self.blocks.shape[1:], np.nan), np.full(u.size, np.nan)
        residual, matrix = self._both(u, *p)
        rows, columns = np.broadcast_arrays(self.blocks[:, :, None], self.blocks[:, None])
        entries = matrix.toarray() if len(self.blocks) == 1 else matrix[rows.ravel(), columns.ravel()]
        try:
            inverse = np.linalg.inv(entries.reshape(rows.shape))
        except np.linalg.LinAlgError:
            raise refusal(
                "The residual's Jacobian in u is singular at this solution, so the equations do not determine its "
                "derivative. Add the equations that fix u, or choose another point."
            ) from None
        error = abs(inverse @ residual[self.blocks][:, :, None]).max()
        if error > _SOLVED * abs(u).max() + 1e-9:
            raise refusal(
                f"What solve returns is no root of the residual: it is off by about {error:.2g}. Make both describe "
                "the same equations, or tighten the solver's tolerance."
            )
        return inverse, residual


def _diagonal_blocks(both: Any, size: int) -> np.ndarray:
    from scipy.sparse.csgraph import connected_components

    try:
        labels = connected_components(both.pattern[1], directed=False)[1]
    except SchuradError:  # the pattern depends on the point
        labels = np.zeros(size, int)
    counts = np.bincount(labels)
    blocks = (
        np.argsort(labels, kind="stable").reshape(len(counts), -1) if np.ptp(counts) == 0 else np.arange(size)[None]
    )
    if size * blocks.shape[1] > _MOST_ENTRIES:
        message = f"An implicit function may have {_MOST_ENTRIES**0.5:,.0f} coupled unknowns, and this has {size:,}."
        raise refusal(f"{message} Use a coarser mesh.", TooLarge)
    return blocks

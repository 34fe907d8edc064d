"""The work behind `Derivative.check`: comparing a derivative with finite differences of the user's own function.

Differences of differences would lose most of their digits. So the first derivative is compared with differences of the
function, the second with differences of the first, and so on. That relies on each lower derivative being right around
the point, and not only at it, so the lower ones are also checked at a second point nearby.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from schurad.readers.spellings import SUPERSCRIPTS
from schurad.solvers.differences import VectorFunction, worst_column


@dataclass(frozen=True, repr=False)
class Report:
    """The outcome of `Derivative.check`. It is true if the derivative agrees with finite differences.

    Attributes
    ----------
    ok : bool
        Whether they agree. It is also false outside the function's domain, and where the differences do not converge.
    message : str
        The outcome in words, which is what the report prints as.
    entry : tuple of int, or None
        The index of the entry that agrees least, or None if no entry was compared. If a derivative of lower degree is
        already wrong, such as the gradient behind a Hessian, this is an index into that one.
    value : float
        That entry, as the derivative gives it.
    estimate : float
        That entry, as the differences give it, or NaN if they give nothing.

    Examples
    --------
    >>> weights = np.ones(2)
    >>> gradient = sa.gradient(lambda x: weights @ x**2, np.zeros(2))
    >>> bool(gradient.check([1, 2]))
    True
    >>> weights[1] = 1.5  # the gradient was traced with the old weights
    >>> report = gradient.check([1, 2])
    >>> report.ok, report.entry, report.value, round(report.estimate, 6)
    (False, (1,), 4.0, 6.0)
    """

    ok: bool
    message: str
    entry: tuple[int, ...] | None = None
    value: float = np.nan
    estimate: float = np.nan

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.message


@dataclass(frozen=True)
class Degree:
    """A derivative of one degree, as a function of the flat x alone."""

    degree: int
    form: str
    shape: tuple[int, ...]
    has_output_axis: bool  # which is the first, if f is a vector
    matrix: Callable[[np.ndarray], sparse.csr_array]  # with a column for each variable, and the other axes flattened
    flat: VectorFunction  # what the next degree is the Jacobian of


@np.errstate(all="ignore")
def check_degrees(
    degrees: Sequence[Degree], f: VectorFunction, source: str, x: np.ndarray, variables: Callable[[], Sequence[str]]
) -> Report:
    """Check the last of `degrees`, which run from 0 up, against the function f. Messages call that `source`."""
    if not math.prod(degrees[-1].shape):
        return Report(True, "There are no entries to check.")
    values = f(x)
    if len(undefined := values[~np.isfinite(values)]):
        return Report(
            False, f"x is outside the domain of f, whose value is {undefined[0]}. Derivatives mean nothing there."
        )
    same_values = _compare_values(degrees[0].flat(x), values, source)
    if len(degrees) == 1:
        return same_values
    report = _compare_each_degree(degrees, x, f, source, variables())
    if not _disagrees(report):
        return report
    advice = "Is x at a kink, or has f changed since it was traced?"
    if not same_values:
        advice = "f's value also differs from the traced one. Pass what has changed in args, or build this again."
    return replace(report, message=f"{report.message} {advice}")


def _disagrees(report: Report) -> bool:
    """Say whether the differences contradict the derivative, which is more than failing to confirm it."""
    return not report.ok and math.isfinite(report.estimate)


def _verdict(ok: bool, figures: str) -> str:
    return f"Agrees. At worst, {figures}" if ok else f"Disagrees: {figures}"


def _compare_values(traced: np.ndarray, original: np.ndarray, source: str) -> Report:
    """Compare the values of the traced program with those of the function. They may differ only by rounding."""
    gap, allowed = abs(traced - original), 1e-9 * abs(original) + 1e-12
    k = int(np.argmax(np.nan_to_num(gap / allowed, nan=np.inf)))
    ok = bool(gap[k] <= allowed[k])
    figures = f"value {k} is {traced[k]:.10g}, and {source} gives {original[k]:.10g}."
    return Report(ok, _verdict(ok, figures), (k,), traced[k], original[k])


def _compare_each_degree(
    degrees: Sequence[Degree], x: np.ndarray, f: VectorFunction, source: str, variables: Sequence[str]
) -> Report:
    """Check each degree from the first up to the last. Return the first failure, or the last report."""
    matrix = degrees[-1].matrix(x)
    nearby = x + np.where(x, x, 1.0) * np.random.default_rng(1).uniform(0.005, 0.01, len(x))  # 0.5% to 1% away
    g, g_name = f, source
    for lower in degrees[1:-1]:
        report = _compare_slopes(lower, lower.matrix(x), g, x, g_name, variables)
        if not report:
            return report
        report = _compare_slopes(lower, lower.matrix(nearby), g, nearby, g_name, variables)
        if _disagrees(report):  # any other failure may only mean that this point is outside the domain
            return replace(report, message=f"{report.message} This is at a point beside x.")
        g, g_name = lower.flat, f"the {lower.form} (itself checked against {source})"
    return _compare_slopes(degrees[-1], matrix, g, x, g_name, variables)


def _compare_slopes(
    derivative: Degree,
    matrix: sparse.csr_array,
    g: VectorFunction,
    x: np.ndarray,
    g_name: str,
    variables: Sequence[str],
) -> Report:
    """Report on whether `matrix`, which holds the entries of this derivative, is the Jacobian of g at x."""
    stored = matrix.tocoo()
    if len(bad := np.flatnonzero(~np.isfinite(stored.data))):
        index, name = _describe_entry(derivative, variables, int(stored.row[bad[0]]), int(stored.col[bad[0]]))
        value = float(stored.data[bad[0]])
        return Report(False, f"Not finite: {name} is {value}. f may have no derivative at this point.", index, value)
    j, worst = worst_column(g, sparse.csc_array(matrix), x)
    i = int(worst.badness.argmax())
    index, name = _describe_entry(derivative, variables, i, j)
    value, estimate = float(worst.claimed[i]), float(worst.estimate[i])
    if np.isnan(worst.misfit[i]):
        unsettled = f"differences of {g_name} do not settle. Is x at a kink, or at the edge of f's domain?"
        return Report(False, f"Not confirmed: {name} is {value:.10g}, but {unsettled}", index, value)
    ok = bool(worst.misfit[i] <= 1)
    figures = f"{name} is {value:.10g}, and differences of {g_name} give {estimate:.10g} ± {worst.error[i]:.1g}."
    return Report(ok, _verdict(ok, figures), index, value, estimate)


def _describe_entry(derivative: Degree, variables: Sequence[str], i: int, j: int) -> tuple[tuple[int, ...], str]:
    """Return the derivative's index for entry (i, j) of its `matrix`, and a name: "hessian entry [0, 1], ∂²f/∂x∂y,"."""
    degree, shape = derivative.degree, derivative.shape
    index = tuple(map(int, np.unravel_index(i * shape[-1] + j, shape)))
    output = f"[{index[0]}]" if derivative.has_output_axis else ""
    power = str(degree).translate(str.maketrans("0123456789", SUPERSCRIPTS)) if degree > 1 else ""
    denominator = "".join(f"∂{variables[k]}" for k in index[-degree:])
    return index, f"{derivative.form} entry {list(index)}, ∂{power}f{output}/{denominator},"

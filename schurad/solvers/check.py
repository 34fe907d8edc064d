"""The work behind `Derivative.check`: comparing a derivative with finite differences of the user's own function.

Differences of differences would lose most of their digits. So the first derivative is compared with differences of the
function, the second with differences of the first, and so on. That relies on each lower derivative being right around
the point, and not only at it, so the lower ones are also checked at a second point nearby.
"""

from __future__ import annotations

import math
import weakref
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from schurad.backend.lazy import LazyDerivative, lazy_derivative
from schurad.derive.definition import Definition
from schurad.errors import SchuradError
from schurad.readers.spellings import SUPERSCRIPTS
from schurad.set_up import cached
from schurad.solvers.differences import VectorFunction, worst_column
from schurad.tape.function import Function
from schurad.tape.signature import Argument, Buffers, snapshot
from schurad.tape.tape import SCALARS, VARIABLES, WEIGHTS

_lower_degrees: weakref.WeakKeyDictionary[LazyDerivative, dict[int, LazyDerivative]] = weakref.WeakKeyDictionary()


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


@np.errstate(all="ignore")
def check(derivative: LazyDerivative, buffers: Buffers) -> Report:
    """Check the derivative at the point in `buffers`."""
    function, x = derivative.definition.function, buffers[VARIABLES]
    if not math.prod(derivative.definition.shape):
        return Report(True, "There are no entries to check.")
    traced = _as_function(_lower_degree(derivative, 0), buffers)
    if original := _original_function(function, buffers):
        f, source = original, "f"
    else:
        f, source = traced, "the formula" if function.signature.names else "the trace, since f itself is not kept"
    values = f(x)
    if len(undefined := values[~np.isfinite(values)]):
        return Report(
            False, f"x is outside the domain of f, whose value is {undefined[0]}. Derivatives mean nothing there."
        )
    same_values = _compare_values(traced(x), values, source)
    if not derivative.definition.degree:
        return same_values
    report = _compare_each_degree(derivative, buffers, f, source)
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


def _compare_each_degree(derivative: LazyDerivative, buffers: Buffers, f: VectorFunction, source: str) -> Report:
    """Check each degree from the first up to the derivative's own. Return the first failure, or the last report."""
    x = buffers[VARIABLES]
    matrix = _as_matrix(derivative, buffers, x)
    nearby = x + np.where(x, x, 1.0) * np.random.default_rng(1).uniform(0.005, 0.01, len(x))  # 0.5% to 1% away
    g, g_name = f, source
    for degree in range(1, derivative.definition.degree):
        lower = _lower_degree(derivative, degree)
        report = _compare_slopes(lower.definition, _as_matrix(lower, buffers, x), g, x, g_name)
        if not report:
            return report
        report = _compare_slopes(lower.definition, _as_matrix(lower, buffers, nearby), g, nearby, g_name)
        if _disagrees(report):  # any other failure may only mean that this point is outside the domain
            return replace(report, message=f"{report.message} This is at a point beside x.")
        g = _as_function(lower, buffers, buffers[WEIGHTS] if derivative.definition.is_weighted else None)
        g_name = f"the {lower.definition.form} (itself checked against {source})"
    return _compare_slopes(derivative.definition, matrix, g, x, g_name)


def _compare_slopes(
    definition: Definition, matrix: sparse.csr_array, g: VectorFunction, x: np.ndarray, g_name: str
) -> Report:
    """Report on whether `matrix`, which holds the entries of this derivative, is the Jacobian of g at x."""
    stored = matrix.tocoo()
    if len(bad := np.flatnonzero(~np.isfinite(stored.data))):
        index, name = _describe_entry(definition, int(stored.row[bad[0]]), int(stored.col[bad[0]]))
        value = float(stored.data[bad[0]])
        return Report(False, f"Not finite: {name} is {value}. f may have no derivative at this point.", index, value)
    j, worst = worst_column(g, sparse.csc_array(matrix), x)
    i = int(worst.badness.argmax())
    index, name = _describe_entry(definition, i, j)
    value, estimate = float(worst.claimed[i]), float(worst.estimate[i])
    if np.isnan(worst.misfit[i]):
        unsettled = f"differences of {g_name} do not settle. Is x at a kink, or at the edge of f's domain?"
        return Report(False, f"Not confirmed: {name} is {value:.10g}, but {unsettled}", index, value)
    ok = bool(worst.misfit[i] <= 1)
    figures = f"{name} is {value:.10g}, and differences of {g_name} give {estimate:.10g} ± {worst.error[i]:.1g}."
    return Report(ok, _verdict(ok, figures), index, value, estimate)


def _describe_entry(definition: Definition, i: int, j: int) -> tuple[tuple[int, ...], str]:
    """Return the derivative's index for entry (i, j) of `_as_matrix`, and a name: "hessian entry [0, 1], ∂²f/∂x∂y,"."""
    degree, shape = definition.degree, definition.shape
    index = tuple(map(int, np.unravel_index(i * shape[-1] + j, shape)))
    output = f"[{index[0]}]" if definition.function.shape and not definition.is_weighted else ""
    power = str(degree).translate(str.maketrans("0123456789", SUPERSCRIPTS)) if degree > 1 else ""
    denominator = "".join(f"∂{definition.signature.variables[k]}" for k in index[-degree:])
    return index, f"{definition.form} entry {list(index)}, ∂{power}f{output}/{denominator},"


def _lower_degree(derivative: LazyDerivative, degree: int) -> LazyDerivative:
    """Return the derivative of this degree of the same function. It is kept for later checks."""
    known, function = cached(_lower_degrees, derivative, dict), derivative.definition.function
    return cached(known, degree, lambda: lazy_derivative(Definition.of_degree(function, degree)))


def _as_matrix(derivative: LazyDerivative, buffers: Buffers, x: np.ndarray) -> sparse.csr_array:
    """Return all the derivative's entries at x, with a column for each variable and the other axes flattened."""
    entries, definition = derivative.evaluate({**buffers, VARIABLES: x}), derivative.definition
    if isinstance(entries, np.ndarray):
        return sparse.csr_array(entries.reshape(-1, definition.shape[-1]))
    return entries + sparse.tril(entries, -1).T if definition.lower else entries


def _as_function(derivative: LazyDerivative, buffers: Buffers, weights: np.ndarray | None = None) -> VectorFunction:
    """Return the function from x to the derivative's flattened entries or, with weights w, to wᵀJ."""
    if weights is not None:
        return lambda x: np.asarray(weights.ravel() @ derivative.evaluate({**buffers, VARIABLES: x}))
    return lambda x: derivative.dense({**buffers, VARIABLES: x}).ravel()


def _original_function(function: Function, buffers: Buffers) -> VectorFunction | None:
    """Return the user's Python function, with the arguments in `buffers` filled in, or None if there is none."""
    count, original = len(function.program.outputs), function.original
    if original is None:
        return None
    arguments = [_argument_value(argument, buffers) for argument in function.signature.arguments]

    def f(x: np.ndarray) -> np.ndarray:
        try:  # the function gets copies, since it may overwrite them; [()] makes a scalar of an array without axes
            result = np.array(original(x.reshape(function.signature.shape).copy()[()], *snapshot(arguments)), float)
        except (ArithmeticError, ValueError):  # how math and numpy.linalg say that x is outside their domain
            return np.full(count, np.nan)
        if result.size != count:
            raise SchuradError(f"f now gives {result.size} numbers, and gave {count} when traced. Build it again.")
        return result.ravel()

    return f


def _argument_value(argument: Argument, buffers: Buffers) -> object:
    if argument.buffer is None:  # it was fixed when the function was traced
        return argument.value
    return buffers[SCALARS][argument.offset] if argument.buffer == SCALARS else buffers[argument.buffer]

"""A derivative against finite differences of the user's own function.

Differences of differences would lose most digits. So each degree is held against differences of the one below, down to
the function itself. The lower ones are also checked beside the point, where their differences are taken.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from schurad.backend.lazy import LazyDerivative, lazy_derivative
from schurad.derive.definition import Definition
from schurad.errors import SchuradError
from schurad.readers.spellings import SUPERSCRIPTS
from schurad.set_up import cached
from schurad.solvers.differences import DifferenceTest, compare
from schurad.tape.function import Function
from schurad.tape.signature import Argument, Buffers, snapshot
from schurad.tape.tape import SCALARS, VARIABLES, WEIGHTS

Vectors = Callable[[np.ndarray], np.ndarray]
EVERY_COLUMN = 200  # variables; beyond it, all columns are checked together and a few alone
_lower_degrees: weakref.WeakKeyDictionary[LazyDerivative, dict[int, LazyDerivative]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, repr=False)
class Report:
    """True if the derivative agrees with the differences. `entry` is the index of the one that agrees least."""

    ok: bool
    message: str
    entry: tuple[int, ...] | None = None
    value: float = np.nan
    estimate: float = np.nan

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.message


def _badness(comparison: DifferenceTest) -> np.ndarray:
    """Disagreement ranks above differences that never settle, and those above agreement."""
    return np.nan_to_num(comparison.misfit, nan=1.0)


def _columns(g: Vectors, matrix: Any, x: np.ndarray) -> Iterator[tuple[int, DifferenceTest]]:
    """Comparisons for single columns, among which is the worst."""
    n, rng, units = len(x), np.random.default_rng(0), np.maximum(abs(x), 1.0)

    def along(columns: Any, weights: Any) -> DifferenceTest:
        v, part = np.zeros(n), matrix[:, columns]
        v[columns] = weights * units[columns]
        size = np.sqrt(part.power(2) @ v[columns] ** 2) if len(columns) > 1 else abs(part @ v[columns])
        return compare(g, x, v, part @ v[columns], size)

    suspects = list(range(n)) if n <= EVERY_COLUMN else [0, n - 1, *rng.integers(n, size=3).tolist()]
    for _ in range(2 * (n > EVERY_COLUMN)):
        columns, weights = np.arange(n), rng.uniform(0.5, 1, n) * rng.choice([-1, 1], n)
        if _badness(along(columns, weights)).max() >= 1:
            while len(columns) > 1:
                halves = np.array_split(columns, 2)
                columns = max(halves, key=lambda half: _badness(along(half, weights[half])).max())
            suspects.append(int(columns[0]))
            break
    for j in suspects:
        found = along([j], 1.0)
        yield (
            j,
            DifferenceTest(found.claimed / units[j], found.estimate / units[j], found.error / units[j], found.misfit),
        )


def _against(derivative: LazyDerivative, matrix: Any, g: Vectors, x: np.ndarray, source: str) -> Report:
    """The report on a derivative whose entries are `matrix`, and should be the slopes of g."""

    def entry(i: int, j: int) -> tuple[tuple[int, ...], str]:
        degree, shape = derivative.definition.degree, derivative.definition.shape
        index = tuple(map(int, np.unravel_index(i * shape[-1] + j, shape)))
        output = (
            f"[{index[0]}]" if derivative.definition.function.shape and not derivative.definition.is_weighted else ""
        )
        below = "".join(f"∂{derivative.definition.signature.variables[k]}" for k in index[-degree:])
        power = str(degree).translate(str.maketrans("0123456789", SUPERSCRIPTS)) * (degree > 1)
        return index, f"{derivative.definition.form} entry {list(index)}, ∂{power}f{output}/{below},"

    stored = matrix.tocoo()
    if len(bad := np.flatnonzero(~np.isfinite(stored.data))):
        (index, name), value = entry(int(stored.row[bad[0]]), int(stored.col[bad[0]])), float(stored.data[bad[0]])
        return Report(False, f"Not finite: {name} is {value}. f may have no derivative at this point.", index, value)
    j, worst = max(_columns(g, sparse.csc_array(matrix), x), key=lambda found: _badness(found[1]).max())
    i = int(_badness(worst).argmax())
    (index, name), value, estimate = entry(i, j), float(worst.claimed[i]), float(worst.estimate[i])
    figures = f"{name} is {value:.10g}, and differences of {source} give {estimate:.10g} ± {worst.error[i]:.1g}."
    if np.isnan(worst.misfit[i]):
        unsettled = f"differences of {source} do not settle. Is x at a kink, or at the edge of f's domain?"
        return Report(False, f"Not confirmed: {name} is {value:.10g}, but {unsettled}", index, value)
    ok = bool(worst.misfit[i] <= 1)
    return Report(ok, f"Agrees. At worst, {figures}" if ok else f"Disagrees: {figures}", index, value, estimate)


def _own_function(function: Function, buffers: Buffers) -> Vectors | None:
    """The Python function on plain numbers, with the arguments of this call."""
    count, original = len(function.program.outputs), function.original
    if original is None:
        return None
    arguments = [_argument(a, buffers) for a in function.signature.arguments]

    def f(x: np.ndarray) -> np.ndarray:
        try:
            result = np.array(original(x.reshape(function.signature.shape).copy()[()], *snapshot(arguments)), float)
        except (ArithmeticError, ValueError):  # how math and numpy.linalg say that x is outside their domain
            return np.full(count, np.nan)
        if result.size != count:
            raise SchuradError(f"f now gives {result.size} numbers, and gave {count} when traced. Build it again.")
        return result.ravel()

    return f


def _argument(argument: Argument, buffers: Buffers) -> Any:
    if argument.buffer is None:
        return argument.value
    return buffers[argument.buffer][argument.offset if argument.buffer == SCALARS else ...]


def _matrix(derivative: LazyDerivative, buffers: Buffers, x: np.ndarray) -> Any:
    """The entries at x, with a column for each item of the last axis."""
    matrix, definition = derivative.evaluate({**buffers, VARIABLES: x}), derivative.definition
    if not sparse.issparse(matrix):
        return sparse.csr_array(matrix.reshape(-1, definition.shape[-1]))
    return matrix + sparse.tril(matrix, -1).T if definition.lower else matrix


def _lower_degree(derivative: LazyDerivative, degree: int) -> LazyDerivative:
    """Another derivative of the same function, which is kept for later checks."""
    known, function = cached(_lower_degrees, derivative, dict), derivative.definition.function
    return cached(known, degree, lambda: lazy_derivative(Definition.of_degree(function, degree)))


def _flat(derivative: LazyDerivative, buffers: Buffers, weights: np.ndarray | None = None) -> Vectors:
    if weights is not None:
        return lambda x: np.asarray(weights.ravel() @ derivative.evaluate({**buffers, VARIABLES: x}))
    return lambda x: derivative.dense({**buffers, VARIABLES: x}).ravel()


def _of_values(traced: np.ndarray, own: np.ndarray, source: str) -> Report:
    k = int(np.argmax(np.nan_to_num(abs(traced - own) / (1e-9 * abs(own) + 1e-12), nan=np.inf)))
    ok = bool(abs(traced[k] - own[k]) <= 1e-9 * abs(own[k]) + 1e-12)
    figures = f"value {k} is {traced[k]:.10g}, and {source} gives {own[k]:.10g}."
    return Report(ok, f"Agrees. At worst, {figures}" if ok else f"Disagrees: {figures}", (k,), traced[k], own[k])


def _by_degrees(derivative: LazyDerivative, matrix: Any, buffers: Buffers, f: Vectors, source: str) -> Report:
    point, g, called = buffers[VARIABLES], f, source
    beside = point + np.where(point, point, 1.0) * np.random.default_rng(1).uniform(0.005, 0.01, len(point))
    for degree in range(1, derivative.definition.degree):
        lower = _lower_degree(derivative, degree)
        if not (report := _against(lower, _matrix(lower, buffers, point), g, point, called)):
            return report
        if not (report := _against(lower, _matrix(lower, buffers, beside), g, beside, called)) and np.isfinite(
            report.estimate
        ):
            return replace(report, message=f"{report.message} This is at a point beside x.")
        g = _flat(lower, buffers, buffers[WEIGHTS] if derivative.definition.is_weighted else None)
        called = f"the {lower.definition.form} (itself checked against {source})"
    return _against(derivative, matrix, g, point, called)


@np.errstate(all="ignore")
def check(derivative: LazyDerivative, buffers: Buffers) -> Report:
    function = derivative.definition.function
    if not math.prod(derivative.definition.shape):
        return Report(True, "There are no entries to check.")
    traced, own = _flat(_lower_degree(derivative, 0), buffers), _own_function(function, buffers)
    source = "f" if own else "the formula" if function.signature.names else "the trace, since f itself is not kept"
    values = (own or traced)(buffers[VARIABLES])
    if len(undefined := values[~np.isfinite(values)]):
        return Report(
            False, f"x is outside the domain of f, whose value is {undefined[0]}. Derivatives mean nothing there."
        )
    same_values = _of_values(traced(buffers[VARIABLES]), values, source)
    if not derivative.definition.degree:
        return same_values
    report = _by_degrees(derivative, _matrix(derivative, buffers, buffers[VARIABLES]), buffers, own or traced, source)
    if report or not np.isfinite(report.estimate):
        return report
    advice = "Is x at a kink, or has f changed since it was traced?"
    if not same_values:
        advice = "f's value also differs from the traced one. Pass what has changed in args, or build this again."
    return replace(report, message=f"{report.message} {advice}")

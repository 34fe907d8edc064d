"""What `check.py` compares: the function and each degree of its derivative, on a tape or on arrays."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable

import numpy as np
from scipy import sparse

from schurad.arrays.points import ArrayPoint
from schurad.backend.lazy import LazyDerivative, lazy_derivative
from schurad.backend.lazy_arrays import LazyArrays
from schurad.backend.lazy_traced import LazyTraced
from schurad.derive.definition import Definition
from schurad.errors import SchuradError
from schurad.hints import FloatArray
from schurad.set_up import cached
from schurad.solvers.check import Degree, Report, check_degrees
from schurad.solvers.differences import VectorFunction
from schurad.tape.signature import Buffers, Signature, snapshot
from schurad.tape.tape import VARIABLES, WEIGHTS

_WITHOUT_ORIGINAL = "the trace, since f itself is not kept"
_lower_degrees: weakref.WeakKeyDictionary[LazyDerivative, dict[int, LazyDerivative]] = weakref.WeakKeyDictionary()


def check_on_tape(
    derivative: LazyDerivative,
    buffers: Buffers,
    on_path_at: Callable[[np.ndarray], tuple[LazyDerivative, Buffers]] | None = None,
) -> Report:
    """Check the derivative at the point in `buffers`. `on_path_at` gives both for another x, if the path may differ."""
    definition, function = derivative.definition, derivative.definition.function

    def degree_of(k: int) -> Degree:
        def at(x: np.ndarray) -> tuple[LazyDerivative, Buffers]:
            highest, point = on_path_at(x) if on_path_at else (derivative, {**buffers, VARIABLES: x})
            return highest if k == definition.degree else _lower_degree(highest, k), point

        own = at(buffers[VARIABLES])[0].definition

        def matrix(x: np.ndarray) -> sparse.csr_array:
            lazy, point = at(x)
            return _as_matrix(lazy.evaluate(point), own.lower)

        def flat(x: np.ndarray) -> np.ndarray:
            lazy, point = at(x)
            if definition.is_weighted and k:  # the Hessian of Σ wᵢ fᵢ is the Jacobian of wᵀJ
                return np.asarray(buffers[WEIGHTS].ravel() @ lazy.evaluate(point))
            return lazy.dense(point).ravel()

        return Degree(k, own.form, own.shape, bool(function.shape) and not own.is_weighted, matrix, flat)

    degrees = list(map(degree_of, range(definition.degree + 1)))
    if function.original:
        f, source = _on_numbers(function.original, function.signature, len(function.program.outputs), buffers), "f"
    else:
        f = degrees[0].flat
        source = "the formula" if function.signature.names else _WITHOUT_ORIGINAL
    return check_degrees(degrees, f, source, buffers[VARIABLES], lambda: definition.signature.variables)


def check_on_arrays(derivative: LazyArrays, point: ArrayPoint, is_fixed: bool) -> Report:
    definition, sized = derivative.definition, derivative.at(point.sizes, is_fixed)

    def degree_of(lazy: LazyArrays) -> Degree:
        own, numbers = lazy.definition, lazy.at(point.sizes, is_fixed)

        def matrix(x: np.ndarray) -> sparse.csr_array:
            return _as_matrix(numbers.evaluate(point.arrays | sized.unflattened(x)), own.lower)

        def flat(x: np.ndarray) -> np.ndarray:
            return numbers.dense(point.arrays | sized.unflattened(x)).ravel()

        return Degree(own.degree, own.form, numbers.shape, bool(own.function.root.shape), matrix, flat)

    degrees = [degree_of(derivative.of_degree(k)) for k in range(definition.degree)] + [degree_of(derivative)]
    return check_degrees(degrees, degrees[0].flat, "the formula", sized.flattened(point.arrays), sized.variable_names)


def check_traced(derivative: LazyTraced, buffers: Buffers) -> Report:
    function = derivative.function

    def degree_of(lazy: LazyTraced) -> Degree:
        own = lazy.definition

        def matrix(x: np.ndarray) -> sparse.csr_array:
            return _as_matrix(lazy.evaluate({**buffers, VARIABLES: x}), own.lower)

        def flat(x: np.ndarray) -> np.ndarray:
            return lazy.dense({**buffers, VARIABLES: x}).ravel()

        return Degree(own.degree, own.form, lazy.shape, bool(own.function.root.shape), matrix, flat)

    degrees = [degree_of(derivative.of_degree(k)) for k in range(derivative.definition.degree)] + [
        degree_of(derivative)
    ]
    f, source = degrees[0].flat, _WITHOUT_ORIGINAL
    if function.original:
        items = _on_numbers(function.original, function.signature, math.prod(function.shape), buffers)
        f, source = (lambda x: items(x) @ buffers[WEIGHTS].reshape(-1, 1)) if derivative.is_weighted else items, "f"
    return check_degrees(degrees, f, source, buffers[VARIABLES], lambda: function.signature.variables)


def _lower_degree(derivative: LazyDerivative, degree: int) -> LazyDerivative:
    """Return the derivative of this degree of the same function. It is kept for later checks."""
    known, function = cached(_lower_degrees, derivative, dict), derivative.definition.function
    return cached(known, degree, lambda: lazy_derivative(Definition.of_degree(function, degree)))


def _as_matrix(entries: sparse.csr_array | FloatArray, is_lower: bool) -> sparse.csr_array:
    if isinstance(entries, np.ndarray):
        return sparse.csr_array(entries.reshape(-1, entries.shape[-1]))
    return entries + sparse.tril(entries, -1).T if is_lower else entries


def _on_numbers(original: Callable[..., object], signature: Signature, count: int, buffers: Buffers) -> VectorFunction:
    """Return the user's Python function, which gives `count` numbers, with the arguments in `buffers` filled in."""
    arguments = [argument.value_in(buffers) for argument in signature.own_arguments]

    def f(x: np.ndarray) -> np.ndarray:
        try:  # the function gets copies, since it may overwrite them
            result = np.array(original(signature.as_given(x.copy()), *snapshot(arguments)), float)
        except (ArithmeticError, AssertionError, ValueError):  # how functions say that x is outside their domain
            return np.full(count, np.nan)
        if result.size != count:
            raise SchuradError(f"f now gives {result.size} numbers, and gave {count} when traced. Build it again.")
        return result.ravel()

    return f

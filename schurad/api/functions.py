"""The public functions that make a `Derivative`."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from schurad.api.array_derivative import array_derivative
from schurad.api.derivative import Derivative, derivative_from
from schurad.api.handle import unwrap
from schurad.api.joint_derivative import JointDerivative
from schurad.api.pathwise_derivative import PathwiseDerivative, on_paths
from schurad.api.reading import (
    arrays_behind,
    function_behind,
    read_by_cost,
    read_derivative_order,
    traced_behind,
)
from schurad.api.traced_derivative import bound_values, traced_derivative
from schurad.arrays.function import ArrayFunction
from schurad.backend.lazy_traced import LazyTraced
from schurad.derive.array_programs import ArrayDefinition
from schurad.derive.definition import Definition, Form
from schurad.errors import SchuradError
from schurad.hints import FloatArray, FunctionLike, ListedOrder, Variables
from schurad.readers import as_scalar
from schurad.readers.numpy_arrays import TracedFunction
from schurad.readers.paths import Paths
from schurad.tape.function import Function

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_HIGHEST_DEGREE = 12


def gradient(
    f: FunctionLike, wrt: Variables = None, *, args: Sequence[object] = (), order: str | ListedOrder = "auto"
) -> Derivative[FloatArray]:
    """Make the gradient of a scalar function.

    Parameters
    ----------
    f : str, SymPy expression, callable or Derivative
        Formula text, a SymPy expression, or a Python function `f(x, *args)` on NumPy arrays.
    wrt : names, symbols, array or mapping, optional
        For a formula, the variables, as a list or as one string such as "x y". By default every name is a variable;
        otherwise the other names are parameters. For a Python function, an example of x: an array, or a mapping
        from names to arrays. It gives the shape, and the point at which the trace is compared with f.
    args : tuple, optional
        The further arguments of a Python function. Floats and float arrays are parameters, which may change from call
        to call. Anything else is fixed.
    order : str or list, optional
        The pivot order: "auto", "best" (which searches for a few seconds), the name of a rule such as "reverse", or a
        list of pivot labels. It changes the cost, and not the result.

    Returns
    -------
    Derivative
        The gradient, of shape (n,). Calling it gives a NumPy array.

    Examples
    --------
    >>> sa.gradient("x^2*y")([1, 2])
    array([4., 1.])
    >>> sa.gradient(lambda x: np.sum(x**3), np.zeros(2))([1, 2])
    array([ 3., 12.])
    """
    if isinstance(f, PathwiseDerivative):
        return f.again(1, lambda on_path: gradient(on_path, wrt, args=args, order=order))
    function = read_by_cost(f := as_scalar(f), wrt, args, order, 1)
    if shape := function.root.shape if isinstance(function, ArrayFunction) else function.shape:
        raise SchuradError(f"A gradient needs a scalar function, but this one has shape {shape}. Use jacobian.")
    return _define(function, "gradient", order, (f, wrt))


def jacobian(
    f: FunctionLike, wrt: Variables = None, *, args: Sequence[object] = (), order: str | ListedOrder = "auto"
) -> Derivative[csr_array]:
    """Make the Jacobian of a function, with a row for each output and a column for each variable.

    Parameters
    ----------
    f : str, SymPy expressions, callable or Derivative
        The function. In formula text, a vector is written [a, b, ...]. The Jacobian of a gradient is the Hessian.
    wrt, args, order
        As for `gradient`.

    Returns
    -------
    Derivative
        The Jacobian, of shape (m, n). Calling it gives a `scipy.sparse.csr_array`.

    Examples
    --------
    >>> sa.jacobian("[x*y, x + y]").dense([1, 2])
    array([[2., 1.],
           [1., 1.]])
    """
    if isinstance(f, PathwiseDerivative):
        return f.again(1, lambda on_path: jacobian(on_path, wrt, args=args, order=order))
    if (arrays := arrays_behind(f, wrt, args)) and arrays.definition.form == "gradient":
        return _define(arrays.definition.function, "hessian", order).bind(**arrays.signature.bound)
    if (traced := traced_behind(f, wrt, args, order)) and traced.lazy.definition.form == "gradient":
        return traced_derivative(LazyTraced(traced.lazy.function, "hessian"), bound_values(traced.signature))
    if isinstance(f, Derivative) and unwrap(f).definition.form == "gradient":
        return _define(function_behind(f, wrt, args), "hessian", order)
    return _define(read_by_cost(f, wrt, args, order, 1), "jacobian", order, (f, wrt))


def hessian(
    f: FunctionLike,
    wrt: Variables = None,
    *,
    args: Sequence[object] = (),
    order: str | ListedOrder = "auto",
    lower: bool = False,
    psd: bool = False,
) -> Derivative[csr_array]:
    """Make the Hessian of a scalar function, or of the weighted sum Σ wᵢ fᵢ of a vector function.

    Parameters
    ----------
    f : str, SymPy expressions, callable or Derivative
        The function. If it is a vector, the array of weights w comes first among the parameters of a call.
    wrt, args, order
        As for `gradient`.
    lower : bool, optional
        Whether `D(x)`, `values`, `pattern` and sparse code hold only the lower triangle.
    psd : bool, optional
        Whether to set negative eigenvalues to zero. For a vector, that is done to each fᵢ's Hessian, on the variables
        that it uses, before the weighted sum. The order must then be a rule.

    Returns
    -------
    Derivative
        The Hessian, of shape (n, n). Calling it gives a `scipy.sparse.csr_array`.

    Examples
    --------
    >>> sa.hessian("x^2*y").to_sympy()
    Matrix([
    [2*y, 2*x],
    [2*x,   0]])
    >>> sa.hessian(lambda x: np.sum(np.cos(x[1:] - x[:-1])), np.zeros(100), lower=True).pattern.nnz
    199
    """
    if isinstance(f, PathwiseDerivative):
        return f.again(2, lambda on_path: hessian(on_path, wrt, args=args, order=order, lower=lower, psd=psd))
    if not psd:
        return _define(read_by_cost(f, wrt, args, order, 2), "hessian", order, (f, wrt), bool(lower))
    if not isinstance(order, str):
        raise SchuradError("With psd=True each element is eliminated on its own, so the order must be a rule.")
    function = read_by_cost(f, wrt, args, order, 2, by_items=True)
    return on_paths(function, lambda on_path: _projected(on_path, order, bool(lower)))


def _projected(function: Function | ArrayFunction | TracedFunction, order: str, lower: bool) -> Derivative:
    assert not isinstance(function, TracedFunction)
    rule = read_derivative_order(order, function)
    if isinstance(function, Function):
        return derivative_from(Definition(function, "hessian", rule, lower, psd=True))
    scalar = function.weighted() if function.root.shape else function
    return array_derivative(ArrayDefinition(scalar, "hessian", rule, lower, projected=function))


def derivative(
    f: FunctionLike,
    wrt: Variables = None,
    *,
    degree: int | Sequence[int],
    args: Sequence[object] = (),
    order: str | ListedOrder = "auto",
) -> Derivative:
    """Make a derivative of any degree.

    Parameters
    ----------
    f : str, SymPy expressions, callable or Derivative
        The function. If it is a `Derivative`, its degree is raised by `degree`.
    degree : int or tuple of int
        From 0, which gives the function itself, to 12. With several, such as (0, 1, 2), one program computes them all,
        and each member gives a tuple.
    wrt, args, order
        As for `gradient`.

    Returns
    -------
    Derivative
        The derivative. It has the axis of a vector function, if there is one, and then an axis for each degree.

    Examples
    --------
    >>> T = sa.derivative("x^3*y", degree=3)
    >>> T.shape, float(T([1, 2])[0, 0, 1])
    ((2, 2, 2), 6.0)
    >>> value, gradient, hessian = sa.derivative("x^3*y", degree=(0, 1, 2)).dense([1, 2])
    >>> float(value), gradient
    (2.0, array([6., 1.]))
    """
    is_joint = isinstance(degree, tuple | list | range)
    degrees: list[Any] = list(degree) if isinstance(degree, tuple | list | range) else [degree]
    for item in degrees:
        if not isinstance(item, numbers.Integral) or isinstance(item, bool) or item < 0:
            raise SchuradError(f"The degree must be a whole number from 0 up, or a tuple of them, not {degree!r}.")
    if not degrees or len(set(degrees)) < len(degrees):
        raise SchuradError(f"List each degree once, and at least one, as in (0, 1, 2); not {degree!r}.")
    if isinstance(f, PathwiseDerivative):
        return f.again(max(degrees), lambda on_path: derivative(on_path, wrt, degree=degree, args=args, order=order))
    read, known, bound = _read_for_degree(f, wrt, args, order, min(max(degrees), _HIGHEST_DEGREE))
    if (total := known + max(degrees)) > _HIGHEST_DEGREE:
        raise SchuradError(f"The degree can be {_HIGHEST_DEGREE} at most, not {total}.")

    def make(function: Function | ArrayFunction | TracedFunction) -> Derivative:
        if isinstance(function, TracedFunction) and ArrayDefinition.of_degree(function.arrays, total).form == "tensor":
            function = function.on_tape()
        parts = {known + int(k): _of_degree(function, known + int(k), order, (f, wrt), bound) for k in degrees}
        return JointDerivative(parts) if is_joint else parts[total]

    return on_paths(read, make)


def _read_for_degree(
    f: FunctionLike, wrt: Variables, args: Sequence[object], order: str | ListedOrder, degree: int
) -> tuple[Function | ArrayFunction | TracedFunction | Paths, int, Mapping[str, object]]:
    """Return the function, how often `f` has differentiated it already, and the values that are bound."""
    if arrays := arrays_behind(f, wrt, args):
        return arrays.definition.function, arrays.definition.degree, arrays.signature.bound
    if (traced := traced_behind(f, wrt, args, order)) and not traced.lazy.is_weighted:
        return traced.lazy.function, traced.lazy.definition.degree, bound_values(traced.signature)
    if isinstance(f, Derivative):
        return function_behind(f, wrt, args), unwrap(f).definition.degree, {}
    return read_by_cost(f, wrt, args, order, degree, by_items=degree not in (1, 2)), 0, {}


def _of_degree(
    function: Function | ArrayFunction | TracedFunction,
    degree: int,
    order: str | ListedOrder,
    source: tuple[FunctionLike, Variables],
    bound: Mapping[str, object],
) -> Derivative:
    if isinstance(function, TracedFunction):
        form = ArrayDefinition.of_degree(function.arrays, degree).form
        return traced_derivative(LazyTraced(function, form, given_degree=degree), bound)
    pivots = read_derivative_order(order, function)
    if isinstance(function, ArrayFunction):
        return array_derivative(ArrayDefinition.of_degree(function, degree, pivots), bound)
    derivative = derivative_from(
        replace(Definition.of_degree(function, degree, pivots), source=_sympy_matrices(*source))
    )
    return derivative.bind(**bound) if bound else derivative


def _define(
    function: Function | ArrayFunction | TracedFunction | Paths,
    form: Form,
    order: str | ListedOrder,
    source: tuple[FunctionLike | None, Variables] = (None, None),
    lower: bool = False,
) -> Derivative:
    if isinstance(function, Paths):
        return PathwiseDerivative(function, lambda on_path: _define(on_path, form, order, lower=lower))
    if isinstance(function, TracedFunction):
        return traced_derivative(LazyTraced(function, form, lower))
    pivots = read_derivative_order(order, function)
    if isinstance(function, Function):
        return derivative_from(Definition(function, form, pivots, lower, source=_sympy_matrices(*source)))
    if form == "hessian" and function.root.shape:
        if not isinstance(pivots, str):
            raise SchuradError("For the Hessian of a vector in a formula with arrays, the order must be a rule.")
        function = function.weighted()
    return array_derivative(ArrayDefinition(function, form, pivots, lower))


def _sympy_matrices(f: object, wrt: Variables) -> tuple[object, Variables] | None:
    """Return `f` and `wrt` if they have SymPy's matrix symbols or sums, from which a matrix form can be made."""
    sympy = sys.modules.get("sympy")
    if not (sympy and isinstance(f, sympy.Basic)) or isinstance(wrt, Iterator):
        return None
    from schurad.readers.sympy_arrays import has_matrices

    return (f, list(wrt) if isinstance(wrt, list) else wrt) if has_matrices(f, in_items=False) else None

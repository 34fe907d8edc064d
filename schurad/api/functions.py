"""The public functions that make a `Derivative`."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING

from schurad.api.derivative import Derivative, derivative_from
from schurad.api.handle import unwrap
from schurad.api.reading import function_behind, read_any, read_derivative_order
from schurad.derive.definition import Definition
from schurad.errors import SchuradError
from schurad.hints import FloatArray, FunctionLike, ListedOrder, Variables
from schurad.readers import read_function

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
    wrt : names, symbols or array, optional
        For a formula, the variables, as a list or as one string such as "x y". By default every name is a variable;
        otherwise the other names are parameters. For a Python function, an example of x. It gives the shape,
        and the point at which the trace is compared with f.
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
    function = read_any(f, wrt, args)
    if function.shape:
        raise SchuradError(
            f"A gradient needs a scalar function, but this one has shape {function.shape}. Use jacobian."
        )
    return derivative_from(Definition(function, "gradient", read_derivative_order(order, function)))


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
    if isinstance(f, Derivative) and unwrap(f).definition.form == "gradient":
        function = function_behind(f, wrt, args)
        return derivative_from(Definition(function, "hessian", read_derivative_order(order, function)))
    function = read_any(f, wrt, args)
    return derivative_from(Definition(function, "jacobian", read_derivative_order(order, function)))


def hessian(
    f: FunctionLike,
    wrt: Variables = None,
    *,
    args: Sequence[object] = (),
    order: str | ListedOrder = "auto",
    lower: bool = False,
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
    function = read_any(f, wrt, args)
    return derivative_from(Definition(function, "hessian", read_derivative_order(order, function), bool(lower)))


def derivative(
    f: FunctionLike,
    wrt: Variables = None,
    *,
    degree: int,
    args: Sequence[object] = (),
    order: str | ListedOrder = "auto",
) -> Derivative:
    """Make a derivative of any degree.

    Parameters
    ----------
    f : str, SymPy expressions, callable or Derivative
        The function. If it is a `Derivative`, its degree is raised by `degree`.
    degree : int
        From 0, which gives the function itself, to 12.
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
    """
    if not isinstance(degree, numbers.Integral) or isinstance(degree, bool) or degree < 0:
        raise SchuradError(f"The degree must be a whole number from 0 up, not {degree!r}.")
    if isinstance(f, Derivative):
        function, total = function_behind(f, wrt, args), int(degree) + unwrap(f).definition.degree
    else:
        function, total = (read_any if degree else read_function)(f, wrt, args), int(degree)
    if total > _HIGHEST_DEGREE:
        raise SchuradError(f"The degree can be {_HIGHEST_DEGREE} at most, not {total}.")
    return derivative_from(Definition.of_degree(function, total, read_derivative_order(order, function)))

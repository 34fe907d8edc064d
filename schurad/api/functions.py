"""The public functions that make a `Derivative` or a `System`."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING

from schurad.api.derivative import Derivative, derivative_from
from schurad.api.handle import unwrap
from schurad.api.reading import function_behind, read_any, read_derivative_order
from schurad.api.system import System
from schurad.derive.definition import Definition
from schurad.errors import SchuradError
from schurad.hints import FilePath, FloatArray, FunctionLike, ListedOrder, Variables
from schurad.readers import read_function
from schurad.set_up import setting_up
from schurad.system.labelled import FunctionSystem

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


def extended_jacobian(
    f: FunctionLike, wrt: Variables = None, *, args: Sequence[object] = (), level: str = "operation"
) -> System:
    """Make the extended Jacobian C of a function. Its Schur complement is the Jacobian.

    Parameters
    ----------
    f, wrt, args
        As for `gradient`. The function may be a vector.
    level : {"operation", "statement"}, optional
        What a vertex is: each operation, or each named line. Of a Python function, the statements are the values that
        are used more than once.

    Returns
    -------
    System
        The lower triangular matrix C, with a row for each input, intermediate value and output.

    Examples
    --------
    >>> C = sa.extended_jacobian("u = x*y; f = sin(u)")
    >>> C.labels, C.pivots
    (('x', 'y', 'u', 'f'), ('u',))
    """
    return _system(f, wrt, args, level, second_order=False)


def gradient_system(
    f: FunctionLike, wrt: Variables = None, *, args: Sequence[object] = (), level: str = "operation"
) -> System:
    """Make the matrix H of a function's gradient graph. Its Schur complement is the Hessian.

    Parameters
    ----------
    f, wrt, args, level
        As for `extended_jacobian`.

    Returns
    -------
    System
        The lower triangular matrix H. It has the rows of C, and then those of their adjoints in reverse order.

    Examples
    --------
    >>> sa.gradient_system("u = x*y; f = sin(u)").labels
    ('x', 'y', 'u', 'f', 'f_bar', 'u_bar', 'y_bar', 'x_bar')
    """
    return _system(f, wrt, args, level, second_order=True)


def _system(f: FunctionLike, wrt: Variables, args: Sequence[object], level: str, second_order: bool) -> System:
    if level not in ("operation", "statement"):
        raise SchuradError(f"level is 'operation' or 'statement', not {level!r:.40}.")
    function = read_any(f, wrt, args)
    with setting_up("differentiating"):
        return System(FunctionSystem(function, second_order, by_statement=level == "statement"))


def read(path: FilePath) -> System:
    """Read a system from a file.

    Parameters
    ----------
    path : str or path
        A graph or matrix in JSON, DOT, Matrix Market or CSV. The ending of the name says which: .json, .dot or .gv,
        .mtx, and .csv or .tsv.

    Returns
    -------
    System
        The system that the file describes.

    Examples
    --------
    >>> sa.extended_jacobian("u = x*y; f = sin(u)").write("graph.json")
    >>> sa.read("graph.json")
    <schurad.System: C with 4 rows and 1 pivots>
    """
    from schurad.files import read_system

    return System(read_system(path))

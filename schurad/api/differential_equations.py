"""Jacobians in the forms that SciPy's `solve_ivp` and `solve_bvp` take. Each is traced when it is first called."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from schurad.api.derivative import Derivative
from schurad.api.functions import jacobian
from schurad.errors import SchuradError
from schurad.hints import FloatArray
from schurad.readers.tracing.following import followed
from schurad.set_up import cached


def _require_functions(**functions: object) -> None:
    for name, function in functions.items():
        if not callable(function):
            raise SchuradError(f"{name} must be the Python function that the solver gets, not {function!r:.60}.")


def ivp_jacobian(fun: Callable[..., object], *, sparse: bool = False) -> Callable[..., Any]:
    """Make the argument `jac` of `scipy.integrate.solve_ivp`.

    Parameters
    ----------
    fun : callable
        The right-hand side `fun(t, y, *args)`, as the solver gets it.
    sparse : bool, optional
        Whether to give a `csr_array`, which suits large systems. The method LSODA does not take one.

    Returns
    -------
    callable
        `jac(t, y, *args)`, the Jacobian of `fun` with respect to y.

    Examples
    --------
    >>> jac = sa.ivp_jacobian(lambda t, y: [y[1], -t * y[0]])
    >>> jac(2, [1, 0])
    array([[ 0.,  1.],
           [-2.,  0.]])
    """
    _require_functions(fun=fun)
    traced: dict[object, Derivative] = {}  # by the shapes of the arguments, and the values of whole numbers

    def jac(t: float, y: FloatArray, *args: object) -> Any:
        def trace() -> Derivative:
            return jacobian(lambda y, t, *args: followed(fun)(t, y, *args), y, args=(float(t), *args))

        key = [value if isinstance(value, Integral | str) else getattr(value, "shape", ()) for value in args]
        derivative = cached(traced, (np.shape(y), *key), trace)
        return derivative(y, t, *args) if sparse else derivative.dense(y, t, *args)

    return jac


def bvp_jacobians(fun: Callable[..., object], bc: Callable[..., object]) -> dict[str, Callable[..., Any]]:
    """Make the arguments `fun_jac` and `bc_jac` of `scipy.integrate.solve_bvp`.

    Parameters
    ----------
    fun, bc : callable
        The right-hand side `fun(x, y)` and the boundary conditions `bc(ya, yb)`, as the solver gets them. Both may take
        unknown parameters p too.

    Returns
    -------
    dict
        Keyword arguments for the solver.

    Examples
    --------
    >>> from scipy.integrate import solve_bvp
    >>> def fun(x, y):
    ...     return np.vstack([y[1], -np.exp(y[0])])
    >>> def bc(ya, yb):
    ...     return np.array([ya[0], yb[0]])
    >>> solve_bvp(fun, bc, np.linspace(0, 1, 5), np.zeros((2, 5)), **sa.bvp_jacobians(fun, bc)).success
    True
    """
    _require_functions(fun=fun, bc=bc)
    traced: dict[object, Derivative] = {}

    def fun_jac(x: FloatArray, y: FloatArray, *p: FloatArray) -> Any:
        def on_mesh(unknowns: dict[str, Any], x: Any) -> object:
            return followed(fun)(x, *unknowns.values())

        (n, m), point, x = np.shape(y), dict(zip(("y", "p"), (y, *p), strict=False)), np.asarray(x, float)
        # An order asks for single items, which keeps the matrix sparse.
        derivative = cached(traced, (n, m, *map(len, p)), lambda: jacobian(on_mesh, point, args=(x,), order="reverse"))
        matrix = derivative(point, x)
        entries, in_y = matrix[:, : n * m].tocoo(), np.zeros((n, n, m))
        if (entries.row % m != entries.col % m)[entries.data != 0].any():
            raise SchuradError("fun at one node depends on y at another, which solve_bvp does not allow for.")
        np.add.at(in_y, (entries.row // m, entries.col // m, entries.row % m), entries.data)
        return (in_y, matrix[:, n * m :].toarray().reshape(n, m, -1).transpose(0, 2, 1)) if p else in_y

    def bc_jac(*arguments: FloatArray) -> tuple[FloatArray, ...]:
        point = dict(zip(("ya", "yb", "p"), arguments, strict=False))
        lengths = tuple(map(len, arguments))
        derivative = cached(traced, ("bc", lengths), lambda: jacobian(lambda x: followed(bc)(*x.values()), point))
        return tuple(np.split(derivative.dense(point), np.cumsum(lengths)[:-1], axis=1))

    return {"fun_jac": fun_jac, "bc_jac": bc_jac}

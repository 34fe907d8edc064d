"""Jacobians in the forms that SciPy's `solve_ivp` and `solve_bvp` take. Each is traced when it is first called."""

from __future__ import annotations

from collections.abc import Callable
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
    traced: dict[object, Derivative] = {}  # by the shapes of the arguments

    def jac(t: float, y: FloatArray, *args: object) -> Any:
        def trace() -> Derivative:
            return jacobian(lambda y, t, *args: followed(fun)(t, y, *args), y, args=(float(t), *args))

        shapes = tuple(getattr(value, "shape", ()) for value in (np.asarray(y), *args))
        derivative = cached(traced, shapes, trace)
        return derivative(y, t, *args) if sparse else derivative.dense(y, t, *args)

    return jac


def bvp_jacobians(fun: Callable[..., object], bc: Callable[..., object]) -> dict[str, Callable[..., Any]]:
    """Make the arguments `fun_jac` and `bc_jac` of `scipy.integrate.solve_bvp`.

    Parameters
    ----------
    fun, bc : callable
        The right-hand side `fun(x, y)` and the boundary conditions `bc(ya, yb)`, as the solver gets them. Both may take
        unknown parameters p too. `fun` is traced on a mesh of one node, so it must treat each node by itself.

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
        def at_one_node(unknowns: Any, node: Any) -> object:
            return followed(fun)(node, unknowns[: len(y), None], *[unknowns[len(y) :]][: len(p)])

        points = np.hstack([y.T, *(np.tile(parameters, (len(x), 1)) for parameters in p)])
        nodes = np.asarray(x, float)[:, None]
        derivative = cached(
            traced, (len(y), points.shape[1]), lambda: jacobian(at_one_node, points[0], args=(nodes[0],))
        )
        blocks = np.moveaxis(derivative.dense(points, nodes), 0, -1)
        return (blocks[:, : len(y)], blocks[:, len(y) :]) if p else blocks

    def bc_jac(*arguments: FloatArray) -> tuple[FloatArray, ...]:
        point = dict(zip(("ya", "yb", "p"), arguments, strict=False))
        lengths = tuple(map(len, arguments))
        derivative = cached(traced, ("bc", lengths), lambda: jacobian(lambda x: followed(bc)(*x.values()), point))
        return tuple(np.split(derivative.dense(point), np.cumsum(lengths)[:-1], axis=1))

    return {"fun_jac": fun_jac, "bc_jac": bc_jac}

"""`Problem`, which hands an optimisation problem and its derivatives to SciPy or Ipopt.

Stored pickles hold the attributes of the three classes here, and the method `Problem._objective`, so their names must
not change.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from schurad.api.derivative import Derivative, derivative_from
from schurad.api.handle import unwrap
from schurad.api.pathwise_derivative import PathwiseDerivative, on_paths
from schurad.api.shared_calls import SharedCalls
from schurad.api.traced_derivative import traced_derivative
from schurad.backend.lazy_traced import LazyTraced
from schurad.derive.array_programs import ArrayForm
from schurad.derive.definition import Definition
from schurad.errors import SchuradError, listing
from schurad.hints import FloatArray, FunctionLike, Point
from schurad.readers import is_python_function
from schurad.readers.misreadings import check_constraints, check_outputs
from schurad.readers.numpy_arrays import TracedFunction
from schurad.readers.paths import Paths, read_callable
from schurad.solvers.formulas import read_formulas
from schurad.tape.function import Function
from schurad.tape.operations import TABLE, TRUTH_VALUED
from schurad.tape.program import Program
from schurad.tape.signature import real_array

if TYPE_CHECKING:
    from scipy.optimize import NonlinearConstraint
    from scipy.sparse import csr_array

# One number for all the constraints, or a number for each. None means that there is no bound.
ConstraintBound: TypeAlias = "ArrayLike | Sequence[float | None] | None"

# The form in which each method of `scipy.optimize.minimize` is given the Hessian.
_HessianForm = Literal["none", "products", "dense", "sparse", "sparse and products"]
_HESSIAN_FORMS: dict[str, _HessianForm] = {
    "cg": "none",
    "bfgs": "none",
    "l-bfgs-b": "none",
    "tnc": "none",
    "slsqp": "none",
    "newton-cg": "products",
    "trust-ncg": "products",
    "trust-krylov": "products",
    "dogleg": "dense",
    "trust-exact": "dense",
    "trust-constr": "sparse",
}
# The value, the gradient, the Hessian, and the lower triangle of that.
_OF_OBJECTIVE: list[tuple[ArrayForm, bool]] = [
    ("value", False),
    ("gradient", False),
    ("hessian", False),
    ("hessian", True),
]
_DENSE_UP_TO = 500  # variables; if no method is named, a Hessian this small is dense, which every method accepts
_STEP_FUNCTIONS = {"floor", "sign", *(TABLE[op].name for op in TRUTH_VALUED)}  # their slope is 0, but they do change


class Problem:
    """A minimisation problem, with exact derivatives for SciPy or Ipopt.

    Each function is read once, and a derivative is built when a solver first calls for it. The bounds are not part of
    the problem: they go to `scipy`, or to the solver.

    Parameters
    ----------
    objective : str, SymPy expression or callable
        The scalar function to minimise: formula text, a SymPy expression, or a Python function `f(x, *args)`.
    x0 : array_like or mapping
        The starting point. It may map the names of the variables to numbers or arrays.
    constraints : str, SymPy expressions or callable, optional
        One function that gives the vector of all the constraints. It is a Python function if the objective is one, and
        a formula otherwise.
    args : tuple or mapping, optional
        The further arguments of both functions, which are copied. For formulas, these are the values of the parameters,
        in the order of their names, or a mapping from those names to numbers.

    Attributes
    ----------
    x0 : numpy.ndarray
        The starting point as solvers see it: flat, and in the order of `variables`.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> P = sa.Problem("x + y", {"x": -1, "y": 0}, "x^2 + y^2 - r^2", args={"r": 2})
    >>> P.variables
    ('x', 'y')
    >>> minimize(**P.scipy(0, 0, method="trust-constr")).x.round(3)
    array([-1.414, -1.414])
    """

    __module__ = "schurad"
    _has_empty_constraints = False  # whether constraints were given, but none is in their vector

    def __init__(
        self,
        objective: FunctionLike,
        x0: Point,
        constraints: FunctionLike | None = None,
        *,
        args: Sequence[object] | Mapping[Any, object] = (),
    ) -> None:
        if _is_in_scipys_form(constraints):
            raise SchuradError("constraints is one function that gives a vector. Its bounds go to scipy(lower, upper).")
        if not isinstance(args, tuple | list | Mapping):
            raise SchuradError("args must be a tuple. For one argument, write args=(value,).")
        sources = [objective] if constraints is None or _is_empty(constraints) else [objective, constraints]
        f, c, start, arguments = _read_functions(sources, x0, args)
        if not isinstance(f, Paths):
            check_outputs(f.arrays if isinstance(f, TracedFunction) else f)
        if isinstance(c, Function):
            check_constraints(c)
        if math.prod(f.shape) != 1:
            raise SchuradError(f"The objective must give one number, but has shape {f.shape}. Sum it, or index it.")
        self.x0: FloatArray = f.signature.point(start, "x0").copy()
        # SciPy takes the whole Hessian, and Ipopt its lower triangle.
        self._value, self._gradient, self._hessian, self._triangle = (
            on_paths(f, functools.partial(_of_objective, form, lower)).bind(*arguments[0])
            for form, lower in _OF_OBJECTIVE
        )
        has_constraints = c is not None and math.prod(c.shape) > 0
        self._constraints = Constraints(c, arguments[1]) if c and has_constraints else None
        self._has_empty_constraints = constraints is not None and not has_constraints

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables, in the order of `x0` and of a solver's result."""
        return self._gradient.variables

    def scipy(
        self, lower: ConstraintBound = None, upper: ConstraintBound = None, *, method: str | None = None
    ) -> dict[str, Any]:
        """Make the keyword arguments of `scipy.optimize.minimize`.

        Parameters
        ----------
        lower, upper : float or array_like, optional
            The bounds in lower ≤ constraints(x) ≤ upper: one number for all the constraints, or one for each. None
            means no bound. A problem with constraints needs at least one of the two. Bounds on x go to `minimize`.
        method : str, optional
            The method of `minimize`, such as "trust-constr" or "Newton-CG". The result then names it, and gives the
            Hessian in the form that suits it. Without a method, the Hessian is sparse if there are constraints.
            Otherwise it is dense up to 500 variables, and beyond that it is given both as sparse and as products.

        Returns
        -------
        dict
            `fun`, `x0` and `jac`, and those of `method`, `hess`, `hessp` and `constraints` that apply.

        Examples
        --------
        >>> from scipy.optimize import minimize, rosen
        >>> options = sa.Problem(rosen, [-1.2, 1]).scipy(method="trust-exact")
        >>> sorted(options)
        ['fun', 'hess', 'jac', 'method', 'x0']
        >>> minimize(**options).x.round(4)
        array([1., 1.])
        """
        form, calls = self._hessian_form(method), SharedCalls(self._value, self._gradient, self._hessian)
        options: dict[str, object] = {"fun": calls.value, "x0": self.x0.copy(), "jac": calls.gradient}
        if method is not None:
            options["method"] = method
        if form in ("dense", "sparse", "sparse and products"):
            options["hess"] = calls.dense_hessian if form == "dense" else calls.hessian
        if form in ("products", "sparse and products"):
            options["hessp"] = self._hessian.matvec
        if self._constraints is None:
            if self._has_empty_constraints:
                _bounds(lower, upper, 0)  # only to check them
            elif lower is not None or upper is not None:
                raise SchuradError("lower and upper bound the constraints, and there are none. For x, pass bounds=.")
            return options
        if form != "sparse" and str(method).lower() != "slsqp":
            raise SchuradError(f"The method {method} would ignore the constraints. Use trust-constr or SLSQP.")
        constraint = self._constraints.for_scipy(self.x0, lower, upper, with_hessian=form == "sparse")
        return options | {"constraints": [constraint]}

    def ipopt(self) -> IpoptCallbacks:
        """Make the callbacks for Ipopt, to be used as in `cyipopt.Problem(c.n, c.m, c, cl=..., cu=...)`.

        Returns
        -------
        IpoptCallbacks
            The `problem_obj` of `cyipopt.Problem`. It also has the numbers of variables and constraints, `n` and `m`.

        Examples
        --------
        >>> c = sa.Problem("x^2 + y^2", [1, 2], "x*y").ipopt()
        >>> c.n, c.m, c.objective([1, 2])
        (2, 1, 5.0)
        >>> c.hessianstructure(), c.hessian([1, 2], lagrange=[3], obj_factor=1)
        ((array([0, 1, 1]), array([0, 0, 1])), array([2., 3., 2.]))
        """
        calls = SharedCalls(self._value, self._gradient, self._triangle)
        return IpoptCallbacks(len(self.x0), calls, self._constraints)

    def __repr__(self) -> str:
        count = self._constraints.count if self._constraints else 0
        return f"<schurad.Problem: {len(self.x0)} variables, {count} constraints>"

    def _objective(self, x: Point) -> float:
        return float(self._value.values(x)[0])

    def _hessian_form(self, method: str | None) -> _HessianForm:
        if method is None:
            if self._constraints:
                return "sparse"
            return "dense" if len(self.x0) <= _DENSE_UP_TO else "sparse and products"
        if (name := str(method).lower()) not in _HESSIAN_FORMS:
            methods = listing(list(_HESSIAN_FORMS))
            raise SchuradError(f"The methods that take derivatives are {methods}; not {method!r}.")
        return _HESSIAN_FORMS[name]


def _is_empty(constraints: object) -> bool:
    """Say whether the constraints are written out as a vector without items."""
    if isinstance(constraints, str):
        return "".join(constraints.split()) == "[]"
    if isinstance(constraints, np.ndarray):
        return not constraints.size
    return isinstance(constraints, list | tuple) and not constraints


def _is_in_scipys_form(constraints: object) -> bool:
    """Say whether the constraints are dicts or objects with bounds, as SciPy takes them, or a list of functions."""
    if isinstance(constraints, list | tuple):
        return any(isinstance(c, dict) or hasattr(c, "lb") or is_python_function(c) for c in constraints)
    return isinstance(constraints, dict) or hasattr(constraints, "lb")


def _read_functions(
    sources: list[FunctionLike], x0: Point, args: Sequence[object] | Mapping[Any, object]
) -> tuple[Function | TracedFunction | Paths, Function | Paths | None, object, list[Sequence[object]]]:
    """Read the objective and any constraints. Return them, the starting point, and the arguments of each."""
    if not any(map(is_python_function, sources)):
        (f, *others), start, arguments = read_formulas(sources, x0, args)
        return f, next(iter(others), None), start, arguments
    if not all(map(is_python_function, sources)):
        raise SchuradError("The objective and the constraints must both be Python functions, or both formulas.")
    if isinstance(args, Mapping):
        raise SchuradError("args must be a tuple for Python functions. A mapping is for the parameters of formulas.")
    start = [x0] if np.isscalar(x0) else x0  # as scipy.optimize.minimize does
    objective = read_callable(sources[0], start, args, "cheaper")  # type: ignore[arg-type]
    constraints = read_callable(sources[1], start, args) if len(sources) > 1 else None  # type: ignore[arg-type]
    assert not isinstance(constraints, TracedFunction)
    return objective, constraints, start, [tuple(args)] * len(sources)


def _of_objective(form: ArrayForm, lower: bool, f: Function | TracedFunction) -> Derivative:
    if isinstance(f, TracedFunction):
        return traced_derivative(LazyTraced(f.as_scalar(), form, lower))
    return _on_tape(form, lower, (), f)


def _on_tape(form: ArrayForm, lower: bool, shape: tuple[int, ...], function: Function) -> Derivative:
    function = replace(function, shape=shape)
    if form == "value":
        return derivative_from(Definition.of_degree(function, 0))
    return derivative_from(Definition(function, form, lower=lower))


class Constraints:
    """The constraints c(x) of a problem, and their derivatives, with the arguments bound.

    `hessian(x, λ)` is Σ λᵢ∇²cᵢ, and `triangle` is its lower triangle.
    """

    def __init__(self, function: Function | Paths, arguments: Sequence[object]) -> None:
        def derivative(form: ArrayForm, lower: bool = False) -> Derivative:
            """The function is taken as a vector, so that even one constraint has a multiplier λ."""
            return on_paths(function, functools.partial(_on_tape, form, lower, (self.count,))).bind(**named)

        self.count = math.prod(function.shape)
        # A Hessian's first parameter is λ, which stays open, so its arguments are bound by name.
        named = {argument.name: value for argument, value in zip(function.signature.arguments, arguments, strict=True)}
        self.jacobian: Derivative[csr_array] = derivative("jacobian")
        self.hessian: Derivative[csr_array] = derivative("hessian")
        self.triangle, values = derivative("hessian", lower=True), derivative("value")
        self.values: Callable[..., FloatArray] = values if isinstance(values, PathwiseDerivative) else values.values

    def for_scipy(
        self, x0: FloatArray, lower: ConstraintBound, upper: ConstraintBound, with_hessian: bool
    ) -> NonlinearConstraint:
        from scipy.optimize import NonlinearConstraint

        if lower is None and upper is None:
            raise SchuradError("The constraints need bounds: scipy(0, 0) for c(x) = 0, or scipy(lower=0) for c(x) ≥ 0.")
        lower, upper = _bounds(lower, upper, self.count)
        # A constant that is on its bound makes the Jacobian of the active constraints singular. SLSQP then fails, and
        # trust-constr may report success at a wrong point. It holds everywhere, so wider bounds change nothing else.
        if len(constant := self._constant_rows()):
            values = self.values(x0)
            holding = constant[((lower <= values) & (values <= upper) & np.isfinite(values))[constant]]
            lower[holding] -= 1 + abs(values[holding])
            upper[holding] += 1 + abs(values[holding])
        if with_hessian:
            return NonlinearConstraint(self.values, lower, upper, self.jacobian, self.hessian)
        return NonlinearConstraint(self.values, lower, upper, self.jacobian)

    def _constant_rows(self) -> NDArray[np.intp]:
        """Return the indices of the constraints that have the same value at every point."""
        if isinstance(self.jacobian, PathwiseDerivative):
            return np.zeros(0, np.intp)
        program = unwrap(self.jacobian).definition.function.program

        def has_steps(rows: NDArray[np.intp] | list[int]) -> bool:
            return not _STEP_FUNCTIONS.isdisjoint(Program(program.tape, program.outputs.take(rows)).operations())

        flat = np.flatnonzero(np.diff(self.jacobian.pattern.indptr) == 0)
        return flat[[not has_steps([row]) for row in flat.tolist()]] if len(flat) and has_steps(flat) else flat


def _bounds(lower: object, upper: object, count: int) -> tuple[FloatArray, FloatArray]:
    """Check the bounds of so many constraints, and return them as two new arrays."""
    lower, upper = _bound(lower, "lower", -np.inf, count), _bound(upper, "upper", np.inf, count)
    if len(empty := np.flatnonzero(~(lower <= upper))):
        raise SchuradError(f"Constraint {empty[0]} cannot lie between {lower[empty[0]]} and {upper[empty[0]]}.")
    return lower, upper


def _bound(bound: object, name: str, infinity: float, count: int) -> FloatArray:
    """Return a bound as an array with an item for each constraint, and with `infinity` in place of None."""
    if isinstance(bound, list | tuple):
        bound = [infinity if item is None else item for item in bound]
    array = real_array(infinity if bound is None else bound, name)
    if array.ndim and array.size != count:
        raise SchuradError(f"{name} must be one number or {count}, one for each constraint, not {array.size}.")
    return np.broadcast_to(array.ravel(), count).copy()


class IpoptCallbacks:
    """The callbacks that `Problem.ipopt` returns. Their names and arguments are those that cyipopt asks for.

    Attributes
    ----------
    n, m : int
        The numbers of variables and of constraints.
    objective, gradient : callable
        The objective f and its gradient, as functions of x.
    """

    def __init__(self, n: int, triangle: SharedCalls, constraints: Constraints | None) -> None:
        self.n, self.m = n, constraints.count if constraints else 0
        self.objective, self.gradient = triangle.value, triangle.gradient
        self._triangle, self._constraints = triangle, constraints
        # The key of the entry (i, j) is i·n + j. The Lagrangian's Hessian has the entries of both triangles, and
        # `_places` says where those of each triangle go. It always has (0, 0), since cyipopt takes no entries to mean
        # a dense matrix.
        keys = [_entry_keys(triangle)]
        if constraints:
            keys.append(_entry_keys(constraints.triangle))
        self._keys = np.unique(np.concatenate([[0], *keys]))
        self._places = [np.searchsorted(self._keys, part) for part in keys]
        self._jacobian_keys = _entry_keys(constraints.jacobian) if constraints else np.zeros(0, int)

    def constraints(self, x: Point) -> FloatArray:
        """Return the values of the constraints c."""
        return self._constraints.values(x) if self._constraints else np.zeros(0)

    def jacobianstructure(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the rows and the columns of the entries that `jacobian` gives."""
        # Ipopt refuses constraints whose Jacobian has no entry, so constant ones get a zero at (0, 0).
        keys = self._jacobian_keys if len(self._jacobian_keys) or not self.m else np.zeros(1, np.int64)
        return np.divmod(keys, self.n)

    def jacobian(self, x: Point) -> FloatArray:
        """Return the stored entries of the constraints' Jacobian."""
        if self._constraints and len(self._jacobian_keys):
            return self._constraints.jacobian.values(x)
        return np.zeros(min(self.m, 1))

    def hessianstructure(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the rows and the columns of the entries that `hessian` gives."""
        return np.divmod(self._keys, self.n)

    def hessian(self, x: Point, lagrange: ArrayLike, obj_factor: float) -> FloatArray:
        """Return the stored entries of the lower triangle of obj_factor·∇²f + Σ lagrangeᵢ·∇²cᵢ."""
        values = np.zeros(len(self._keys))
        if obj_factor:
            values[self._places[0]] = obj_factor * self._triangle.values(x)
        if self._constraints:
            values[self._places[1]] += self._constraints.triangle.values(x, lagrange)
        return values


def _entry_keys(derivative: Derivative[csr_array] | SharedCalls) -> NDArray[np.int64]:
    """Return the index of each stored entry in the flattened dense matrix."""
    entries = derivative.pattern.tocoo()
    return np.asarray(entries.row.astype(np.int64) * entries.shape[1] + entries.col)

"""An optimisation problem, read once, in the forms that SciPy and Ipopt take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from schurad.api.derivative import Derivative, derivative_from
from schurad.derive.definition import Definition
from schurad.errors import SchuradError, listing, suggestion
from schurad.readers import read_function
from schurad.readers.names import natural
from schurad.tape.function import Function
from schurad.tape.signature import real_array

_DENSE_UP_TO = 500  # variables: a Hessian that every method of SciPy takes, where none is named
_SECOND_ORDER = {  # what each of SciPy's methods takes beyond the gradient
    **dict.fromkeys(["cg", "bfgs", "l-bfgs-b", "tnc", "slsqp"], ""),
    **dict.fromkeys(["newton-cg", "trust-ncg", "trust-krylov"], "products"),
    **dict.fromkeys(["dogleg", "trust-exact"], "dense"),
    "trust-constr": "sparse",
}


def _is_python(f: Any) -> bool:
    return callable(f) and not hasattr(f, "free_symbols")


def _read_formulas(sources: list[Any], x0: Any, args: Any) -> tuple[list[Function], Any, list[Any]]:
    """Functions of the same variables, the start in their order, and the arguments of each."""
    alone = [read_function(f, None, ()).signature for f in sources]
    names = {name for signature in alone for name in (*signature.variables, *signature.parameters)}
    if isinstance(x0, Mapping):
        variables, x0 = list(map(str, x0)), list(x0.values())
    elif alone[0].parameters:
        variables = list(alone[0].variables)
    elif (listed := list(alone[0].variables)) != sorted(listed, key=natural):  # written as f(y, x) = ...
        variables = listed + sorted(names - set(listed), key=natural)
    else:
        variables = sorted(names, key=natural)
    if isinstance(args, Mapping):
        given = {str(name): value for name, value in args.items()}
        variables = variables if len(variables) == np.size(x0) else [name for name in variables if name not in given]
    for name in [*variables, *(given if isinstance(args, Mapping) else ())]:
        if name not in names:
            known = sorted(names, key=natural)
            raise SchuradError(f"No formula has '{name}'.{suggestion(name, known)} The names are: {listing(known)}.")
    parameters = sorted(names - set(variables), key=natural)
    if not isinstance(args, Mapping):
        given = dict(zip(parameters, args, strict=False))
    if len(args) != len(parameters) or given.keys() != set(parameters):
        raise SchuradError(
            f"args must give the parameters ({listing(parameters)}). The variables are: {listing(variables)}."
        )
    functions = [read_function(f, variables, ()) for f in sources]
    return functions, x0, [[given[name] for name in f.signature.parameters] for f in functions]


class Problem:
    """Minimise `objective` from `x0`, with bounds on the vector `constraints` that the solver is given.

    Both are Python functions `f(x, *args)`, or both are formulas or SymPy expressions. For those, `x0` and `args` may
    map names to numbers. Solvers see x flattened, in the order of `variables`.
    """

    __module__ = "schurad"

    def __init__(self, objective: Any, x0: Any, constraints: Any = None, *, args: Any = ()) -> None:
        sources = [objective] if constraints is None else [objective, constraints]
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        if any(isinstance(c, dict) or hasattr(c, "lb") or (c is not constraints and _is_python(c)) for c in listed):
            raise SchuradError("constraints is one function that gives a vector. Its bounds go to scipy(lower, upper).")
        if not isinstance(args, tuple | list | Mapping):
            raise SchuradError("args must be a tuple. For one argument, write args=(value,).")
        if all(map(_is_python, sources)):
            x0 = [x0] if np.isscalar(x0) else x0  # as scipy.optimize.minimize takes it
            functions, arguments = [read_function(f, x0, args) for f in sources], [args] * len(sources)
        elif any(map(_is_python, sources)):
            raise SchuradError("The objective and the constraints must both be Python functions, or both formulas.")
        else:
            functions, x0, arguments = _read_formulas(sources, x0, args)
        if len((f := functions[0]).program.outputs) != 1:
            raise SchuradError(f"The objective must give one number, but has shape {f.shape}. Sum it, or index it.")
        f = replace(f, shape=())
        self.x0 = f.signature.point(x0, "x0").copy()
        self._value = derivative_from(Definition.of_degree(f, 0)).bind(*arguments[0])
        self._gradient = derivative_from(Definition(f, "gradient")).bind(*arguments[0])
        self._hessian = derivative_from(Definition(f, "hessian")).bind(*arguments[0])
        self._triangle = derivative_from(Definition(f, "hessian", lower=True)).bind(*arguments[0])
        self._constraints = Constraints(functions[1], arguments[1]) if constraints is not None else None
        if self._constraints and not self._constraints.count:
            self._constraints = None

    @property
    def variables(self) -> tuple[str, ...]:
        return self._gradient.variables

    def __repr__(self) -> str:
        count = self._constraints.count if self._constraints else 0
        return f"<schurad.Problem: {len(self.x0)} variables, {count} constraints>"

    def _objective(self, x: Any) -> float:
        return float(self._value.values(x)[0])

    def scipy(self, lower: Any = None, upper: Any = None, *, method: str | None = None) -> dict[str, Any]:
        """The keyword arguments of `scipy.optimize.minimize`, for lower ≤ constraints(x) ≤ upper.

        With `method`, they name it, and give the Hessian in just the form that it works best with.
        """
        options: dict[str, Any] = {"fun": self._objective, "x0": self.x0.copy(), "jac": self._gradient}
        if method is None:
            form = "sparse" if self._constraints else "dense" if len(self.x0) <= _DENSE_UP_TO else "both"
        elif (form := _SECOND_ORDER.get(str(method).lower(), "unknown")) == "unknown":
            raise SchuradError(f"The methods that take derivatives are {listing(list(_SECOND_ORDER))}; not {method!r}.")
        else:
            options["method"] = method
        if form in ("dense", "sparse", "both"):
            options["hess"] = self._hessian.dense if form == "dense" else self._hessian
        if form in ("products", "both"):
            options["hessp"] = self._hessian.matvec
        if self._constraints is None:
            if lower is not None or upper is not None:
                raise SchuradError("lower and upper bound the constraints, and there are none. For x, pass bounds=.")
            return options
        if form != "sparse" and str(method).lower() != "slsqp":
            raise SchuradError(f"The method {method} would ignore the constraints. Use trust-constr or SLSQP.")
        return options | {"constraints": [self._constraints.for_scipy(lower, upper, form == "sparse")]}

    def ipopt(self) -> IpoptCallbacks:
        """The `problem_obj` of `cyipopt.Problem`. It also has the sizes `n` and `m`."""
        return IpoptCallbacks(self)


class Constraints:
    def __init__(self, function: Function, arguments: Any) -> None:
        self.count = len(function.program.outputs)
        function = replace(function, shape=(self.count,))  # even a single one has a multiplier
        self.jacobian = derivative_from(Definition(function, "jacobian")).bind(*arguments)
        named = {a.name: value for a, value in zip(function.signature.arguments, arguments, strict=True)}
        self.hessian = derivative_from(Definition(function, "hessian")).bind(**named)
        self.triangle = derivative_from(Definition(function, "hessian", lower=True)).bind(**named)
        self.values = derivative_from(Definition.of_degree(function, 0)).bind(*arguments).values

    def for_scipy(self, lower: Any, upper: Any, with_hessian: bool) -> Any:
        from scipy.optimize import NonlinearConstraint

        if lower is None and upper is None:
            raise SchuradError("The constraints need bounds: scipy(0, 0) for c(x) = 0, or scipy(lower=0) for c(x) ≥ 0.")
        lower, upper = self._bound(lower, "lower", -np.inf), self._bound(upper, "upper", np.inf)
        if len(empty := np.flatnonzero(~(lower <= upper))):
            raise SchuradError(f"Constraint {empty[0]} cannot lie between {lower[empty[0]]} and {upper[empty[0]]}.")
        return NonlinearConstraint(
            self.values, lower, upper, self.jacobian, **{"hess": self.hessian} if with_hessian else {}
        )

    def _bound(self, bound: Any, name: str, absent: float) -> np.ndarray:
        bound = [absent if item is None else item for item in bound] if isinstance(bound, list | tuple) else bound
        array = real_array(absent if bound is None else bound, name)
        if array.ndim and array.size != self.count:
            raise SchuradError(f"{name} must be one number or {self.count}, one for each constraint, not {array.size}.")
        return np.broadcast_to(array.ravel(), self.count).copy()


def _keys(derivative: Derivative) -> np.ndarray:
    """Each stored entry's place in the dense matrix."""
    entries = derivative.pattern.tocoo()
    return np.asarray(entries.row.astype(np.int64) * entries.shape[1] + entries.col)


class IpoptCallbacks:
    """Ipopt's callbacks. The Hessian is the lower triangle of σ∇²f + Σ λᵢ∇²cᵢ, on the union of the two patterns."""

    def __init__(self, problem: Problem) -> None:
        self._triangle, self._constraints = problem._triangle, problem._constraints
        self.objective, self.gradient = problem._objective, problem._gradient
        self.n, self.m = len(problem.x0), self._constraints.count if self._constraints else 0
        keys = [_keys(self._triangle), *([_keys(self._constraints.triangle)] if self._constraints else [])]
        # cyipopt takes an empty structure for a dense one, so the entry (0, 0) is always there.
        self._keys = np.unique(np.concatenate([[0], *keys]))
        self._places = [np.searchsorted(self._keys, part) for part in keys]
        self._jacobian_keys = _keys(self._constraints.jacobian) if self._constraints else np.zeros(0, int)

    def constraints(self, x: Any) -> np.ndarray:
        return self._constraints.values(x) if self._constraints else np.zeros(0)

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(self._jacobian_keys, self.n)

    def jacobian(self, x: Any) -> np.ndarray:
        return self._constraints.jacobian.values(x) if self._constraints else np.zeros(0)

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(self._keys, self.n)

    def hessian(self, x: Any, lagrange: Any, obj_factor: float) -> np.ndarray:
        values = np.zeros(len(self._keys))
        if obj_factor:
            values[self._places[0]] = obj_factor * self._triangle.values(x)
        if self._constraints:
            values[self._places[1]] += self._constraints.triangle.values(x, lagrange)
        return values

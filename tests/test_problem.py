"""Problems and derivatives work as callbacks of SciPy's solvers and of Ipopt."""

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import sympy

import schurad as sa
from tests.support import assert_close

HS71_START, HS71_SOLUTION = [1, 5, 5, 1], [1.0, 4.7429994, 3.8211503, 1.3794082]  # Hock and Schittkowski (1981), no. 71


def hs71():
    return sa.Problem(lambda x: x[0] * x[3] * x[:3].sum() + x[2], HS71_START, lambda x: [x.prod(), x @ x])


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("method", ["Newton-CG", "trust-krylov", "trust-exact", "trust-ncg", "trust-constr"])
def test_unconstrained_methods(method, named):
    problem = sa.Problem(scipy.optimize.rosen, [1.3, 0.7, 0.8, 1.9, 1.2])
    options = problem.scipy(method=method) if named else problem.scipy() | {"method": method}
    result = scipy.optimize.minimize(**options, tol=1e-9 if method in ("Newton-CG", "trust-constr") else 1e-6)
    assert result.success and result.nit < 60
    assert_close(result.x, np.ones(5), 1e-6)


@pytest.mark.parametrize("method", ["Newton-CG", "trust-krylov", "trust-constr"])
def test_large_and_sparse(method):
    def f(x, data, weight):
        return np.sum((x - data) ** 2) + weight * np.sum(np.sqrt(1 + np.diff(x, axis=1) ** 2))

    data = np.sin(np.arange(2000.0)).reshape(2, -1)
    result = scipy.optimize.minimize(**sa.Problem(f, np.zeros_like(data), args=(data, 0.5)).scipy(), method=method)
    slopes = np.diff(result.x.reshape(2, -1))
    flux = np.pad(slopes / np.sqrt(1 + slopes**2), ((0, 0), (1, 1)))
    assert abs(2 * (result.x - data.ravel()) - 0.5 * np.diff(flux).ravel()).max() < 1e-4


@pytest.mark.filterwarnings("ignore:Equality and inequality")
@pytest.mark.parametrize("method", ["trust-constr", "SLSQP"])
def test_constraints(method):
    options = hs71().scipy([25, 40], [None, 40], method=method)
    result = scipy.optimize.minimize(**options, bounds=[(1, 5)] * 4, tol=1e-10)
    assert_close(result.x, HS71_SOLUTION, 1e-4)


x, y, r = sympy.symbols("x y r")


@pytest.mark.parametrize(
    ("problem", "variables"),
    [
        (lambda: sa.Problem("x", [1, 1], "(x - 1)^2 + (y - 2)^2 - 4"), ("x", "y")),
        (lambda: sa.Problem("x", {"y": 1, "x": 1}, "[(x - 1)^2 + (y - 2)^2 - r^2]", args=(2,)), ("y", "x")),
        (lambda: sa.Problem("f(y, x) = a*x", [1, 1], "(x - 1)^2 + (y - 2)^2 - r^2", args=(3, 2)), ("y", "x")),
        (lambda: sa.Problem(x, [1, 1], [(x - 1) ** 2 + (y - 2) ** 2 - r**2], args={r: 2}), ("x", "y")),
    ],
)
def test_formulas_share_their_variables(problem, variables):
    problem = problem()
    result = scipy.optimize.minimize(**problem.scipy(0, 0), method="trust-constr")
    assert problem.variables == variables
    assert dict(zip(variables, result.x, strict=True)) == pytest.approx({"x": -1, "y": 2}, abs=1e-5)


def test_each_function_is_traced_once_and_its_arguments_are_copied():
    calls, target = [], np.array([1.0, 2.0])
    problem = sa.Problem(
        lambda x, t, k: calls.append("f") or np.sum((x - t) ** k),
        np.zeros(2),
        lambda x, t, k: calls.append("c") or x @ t,
        args=(target, 2),
    )
    target[:] = 0
    assert_close(scipy.optimize.minimize(**problem.scipy(10, 10), method="trust-constr").x, [2, 4], 1e-6)
    assert problem.ipopt().hessian([0, 0], [1.0], 0.5).tolist() == [1, 1] and calls == ["f", "c"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hs71().scipy(), "need bounds"),
        (lambda: hs71().scipy([1, 2, 3]), "one for each constraint"),
        (lambda: hs71().scipy(2, [3, 1]), "Constraint 1 cannot"),
        (lambda: hs71().scipy(0, method="BFGS"), "ignore the constraints"),
        (lambda: hs71().scipy(0, method="newton"), "newton-cg"),
        (lambda: sa.Problem("x^2", [1]).scipy(0, 1), "pass bounds="),
        (lambda: sa.Problem(np.sin, [1, 2]), "one number"),
        (lambda: sa.Problem(np.sum, [1, 2], [np.sum, np.prod]), "one function"),
        (lambda: sa.Problem(np.sum, [1, 2], {"type": "eq", "fun": np.sum}), "one function"),
        (lambda: sa.Problem(np.sum, [1, 2], "x + y"), "both"),
        (lambda: sa.Problem("x*y", [1, 2, 3]), r"x0 must have shape \(2,\) \(x, y\)"),
        (lambda: sa.Problem("x*y", {"x": 1}), r"parameters \(y\)"),
        (lambda: sa.Problem("x*theta", {"x": 1, "thta": 2}), "Did you mean 'theta'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sa.SchuradError, match=message):
        call()


def test_least_squares():
    def residuals(p, u, y):  # Kowalik and Osborne's enzyme reaction, the fitting problem of SciPy's tutorial
        return p[0] * (u**2 + p[1] * u) / (u**2 + p[2] * u + p[3]) - y

    u, start, truth = np.geomspace(0.06, 4, 11), np.array([2.5, 3.9, 4.15, 3.9]), np.array([0.19, 0.19, 0.12, 0.14])
    data = (u, residuals(truth, u, 0))
    jacobian = sa.jacobian(residuals, start, args=data)
    for jac in (jacobian, jacobian.dense):
        result = scipy.optimize.least_squares(residuals, start, jac, bounds=(0, 100), args=data, gtol=1e-14)
        assert_close(result.x, truth, 1e-4)


def test_a_stiff_equation():
    def robertson(t, y):
        rates = np.array([0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2])
        return np.array([[-1, 1, 0], [1, -1, -1], [0, 0, 1]]) @ rates

    jacobian = sa.jacobian(lambda y, t: robertson(t, y), np.zeros(3), args=(0.0,))
    result = scipy.integrate.solve_ivp(
        robertson, (0, 40), [1, 0, 0], method="BDF", jac=lambda t, y: jacobian(y, t), rtol=1e-8, atol=1e-12
    )
    reference = scipy.integrate.solve_ivp(robertson, (0, 40), [1, 0, 0], method="LSODA", rtol=1e-10, atol=1e-14)
    assert result.success and result.njev and result.nfev < 2000
    np.testing.assert_allclose(result.y[:, -1], reference.y[:, -1], rtol=1e-6)


def solve_by_ipopt(problem, log, checker, callbacks=None, **bounds):
    """Solve with the options in `checker` for Ipopt's derivative checker. Return x, Ipopt's `info` and its log."""
    cyipopt = pytest.importorskip("cyipopt", reason="Ipopt is not installed")
    callbacks = callbacks or problem.ipopt()
    solver = cyipopt.Problem(callbacks.n, callbacks.m, callbacks, **bounds)
    for option in {"print_level": 0, "sb": "yes", "output_file": str(log), "file_print_level": 5, **checker}.items():
        solver.add_option(*option)
    x, info = solver.solve(problem.x0)
    solver.close()
    return x, info, log.read_text()


NO_ERRORS, SECOND_ORDER = "No errors detected by derivative checker", {"derivative_test": "second-order"}
HS71_BOUNDS = {"lb": [1] * 4, "ub": [5] * 4, "cl": [25, 40], "cu": [np.inf, 40]}


def test_ipopt_on_hock_schittkowski_71(tmp_path):
    x, info, log = solve_by_ipopt(hs71(), tmp_path / "log", SECOND_ORDER, **HS71_BOUNDS)
    assert NO_ERRORS in log and info["status"] == 0 and info["obj_val"] == pytest.approx(17.0140173)
    assert_close(x, HS71_SOLUTION, 1e-6)


def test_ipopts_checker_can_complain(tmp_path):
    callbacks = hs71().ipopt()
    callbacks.hessian = lambda *point: 1.01 * hs71().ipopt().hessian(*point)
    assert "checker detected" in solve_by_ipopt(hs71(), tmp_path / "log", SECOND_ORDER, callbacks, **HS71_BOUNDS)[2]


def test_ipopt_without_constraints_or_second_derivatives(tmp_path):
    x, _, log = solve_by_ipopt(sa.Problem(scipy.optimize.rosen, [-1.2, 1]), tmp_path / "a", {})
    assert_close(x, [1, 1], 1e-6)
    linear = sa.Problem("x + 2*y", [1, 1], "x + y")
    x, _, log = solve_by_ipopt(linear, tmp_path / "b", SECOND_ORDER, lb=[0, 0], cl=[1], cu=[1])
    assert NO_ERRORS in log and x == pytest.approx([1, 0], abs=1e-6)


def bowl(x):
    return np.sum((x - 2) ** 2)


BOWL = "(x - 2)^2 + (y - 2)^2"
CONSTANT = [(bowl, lambda x: [1.0, 1.0]), (bowl, lambda x: 0 * x + 1), (BOWL, "1"), (BOWL, "[1, x - y + 1]")]
EMPTY = [(bowl, lambda x: []), (bowl, lambda x: x[:0]), (bowl, []), (BOWL, "[ ]"), (BOWL, np.zeros(0)), (BOWL, ())]


@pytest.mark.filterwarnings("ignore:Equality and inequality")
@pytest.mark.parametrize("solver", ["trust-constr", "SLSQP", "Ipopt"])
@pytest.mark.parametrize("bounds", [(1, 1), (0, 3), (1, np.inf)])
@pytest.mark.parametrize(("objective", "constraints"), CONSTANT + EMPTY)
def test_constraints_that_are_constant_or_empty(objective, constraints, bounds, solver, tmp_path):
    problem = sa.Problem(objective, [0, 1], constraints)
    if solver == "Ipopt":
        lower, upper = ([bound] * problem.ipopt().m for bound in bounds)
        x, info, _ = solve_by_ipopt(problem, tmp_path / "log", {}, cl=lower, cu=upper)
        assert info["status"] == 0
    else:
        result = scipy.optimize.minimize(**problem.scipy(*bounds, method=solver))
        x = result.x
        assert result.success
    assert_close(x, [2, 2], 0.02)


def test_only_a_constant_that_holds_gets_wider_bounds():
    problem = sa.Problem(bowl, [0, 1], lambda x: [1.0, 5.0, np.floor(x[1]), x[1]])
    (constraint,) = problem.scipy(1, 1)["constraints"]
    assert (constraint.lb.tolist(), constraint.ub.tolist()) == ([-1, 1, 1, 1], [3, 1, 1, 1])


def test_the_bounds_of_empty_constraints_are_checked():
    problem = sa.Problem(bowl, [0, 1], lambda x: x[:0])
    assert "constraints" not in problem.scipy([], []) | problem.scipy()
    with pytest.raises(sa.SchuradError, match="one number or 0"):
        problem.scipy([1, 2])


def control_problem(steps):
    """Steer y′ = u − y³ from y = 1 along a cosine, by the trapezoidal rule. x holds the rows y and u."""
    t = np.linspace(0, 2, steps)

    def cost(x):
        return np.trapezoid((x[0] - np.cos(3 * t)) ** 2 + 0.1 * x[1] ** 2, t)

    def defects(x):
        rate = x[1] - x[0] ** 3
        return np.append(x[0, 0] - 1, np.diff(x[0]) - np.diff(t) * (rate[1:] + rate[:-1]) / 2)

    return sa.Problem(cost, np.ones((2, steps)), defects), {"cl": np.zeros(steps), "cu": np.zeros(steps)}


def test_ipopt_on_a_control_problem(tmp_path):
    """Ipopt's checker visits all m·n entries, so at full size it is given a few variables and the first order."""
    small, bounds = control_problem(25)
    near = {"point_perturbation_radius": 0.5}
    assert NO_ERRORS in solve_by_ipopt(small, tmp_path / "small", SECOND_ORDER | near, **bounds)[2]
    problem, bounds = control_problem(5000)
    checker = {"derivative_test": "first-order", "derivative_test_first_index": 9990} | near
    checker["derivative_test_perturbation"] = 1e-6  # slopes of 1e-4 drown in rounding at the default of 1e-8
    x, info, log = solve_by_ipopt(problem, tmp_path / "large", checker, **bounds)
    assert NO_ERRORS in log and info["status"] == 0 and len(x) == 10_000

    def pontryagin(t, z):  # the state and its costate, with u = −5p
        return [-5 * z[1] - z[0] ** 3, 3 * z[1] * z[0] ** 2 - 2 * (z[0] - np.cos(3 * t))]

    t = np.linspace(0, 2, 50)
    exact = scipy.integrate.solve_bvp(pontryagin, lambda a, b: [a[0] - 1, b[1]], t, np.zeros((2, 50)), tol=1e-7)
    assert_close(x[:5000], exact.sol(np.linspace(0, 2, 5000))[0], 1e-5)


def test_the_objectives_order_holds_when_constraints_have_other_names():
    problem = sa.Problem("f(y, x) = y + 10*x", [1, 2], "x^2 + y^2 - r^2", args={"r": 2})
    assert problem.variables == ("y", "x") and problem.ipopt().objective(problem.x0) == 21
    assert sa.Problem("f(y, x) = y + 10*x", [1, 2, 3], "a*x*y").variables == ("y", "x", "a")


@pytest.mark.parametrize("x0", [1.0, [1.0]])
@pytest.mark.parametrize("f", [lambda x: (x - 2) ** 2, lambda x: (x[0] - 2) ** 2])
def test_one_variable_is_taken_as_scipy_takes_it(f, x0):
    result = scipy.optimize.minimize(**sa.Problem(f, x0).scipy(method="trust-exact"))
    assert result.x == pytest.approx([2]) and result.hess.tolist() == [[2]]

"""`primitive` and `implicit`, a mapping of variables, and the Jacobians for differential equations."""

import pickle

import mpmath
import numpy as np
import pytest
import scipy.optimize
import scipy.special
from scipy.integrate import solve_bvp, solve_ivp

import schurad as sa
from tests.readers.tracing.finite_differences import assert_right_at
from tests.support import assert_close


@sa.primitive(derivative=lambda x: airy_slope(x))
def airy(x):
    return scipy.special.airy(x)[0]


@sa.primitive(derivative=lambda x: x * airy(x))
def airy_slope(x):
    return scipy.special.airy(x)[1]


def kepler(E, M, e):
    return E - e * np.sin(E) - M


anomaly = sa.implicit(kepler, lambda M, e: scipy.optimize.newton(kepler, M + 0.1, args=(M, e), tol=1e-14))


@pytest.mark.parametrize("degree", range(6))
def test_both_are_right_to_any_degree(degree):
    def exact(x):
        return mpmath.airyai(mpmath.findroot(lambda E: E - mpmath.sin(E) * x / 2 - mpmath.airyai(x), 1))

    D = sa.derivative(lambda x: airy(anomaly(airy(x[0]), x[0] / 2)), [0.2], degree=degree)
    with mpmath.workdps(30):
        assert_close(D.dense([0.7]).item(), float(mpmath.diff(exact, 0.7, degree, h=1e-4)), 1e-6)


def test_a_derivative_of_a_derivative_raises_the_degree_of_the_model():
    g = sa.gradient(lambda x: airy(x[0]), [0.2])
    assert_close(sa.hessian(g).dense([0.7], [1]), [[airy(0.7) + 0.7 * airy_slope(0.7)]])


def test_primitives_of_several_arguments_and_under_branches():
    power = sa.primitive(derivative=(lambda a, p, k: k * p * a ** (p - 1), lambda a, p, k: power(a, p, k) * np.log(a)))(
        lambda a, p, k: k * np.asarray(a, np.longdouble) ** p
    )
    assert_right_at(lambda x: power(x, x[0], 3) if x[1] > 1 else airy(x), [0.6, 1.3], [1.1, 0.4])


def test_separate_equations_keep_their_sparsity():
    M = np.linspace(0.1, 3, 6000)
    J = sa.jacobian(lambda M: anomaly(M, 0.3), M)
    assert J.pattern.nnz == len(M)
    assert_close(J.values(M / 2), 1 / (1 - 0.3 * np.cos(anomaly(M / 2, 0.3))))


@pytest.mark.parametrize("size", [5, 120])
def test_a_pde(size):
    def residual(u, p):
        return -np.diff(np.pad(u, 1), 2) * size**2 + p[0] * u**3 - p[1]

    def solve(p):
        u, stiffness = np.zeros(size), (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)) * size**2
        for _ in range(12):
            u = u - np.linalg.solve(stiffness + np.diag(3 * p[0] * u**2), residual(u, p))
        return u

    temperature = sa.implicit(residual, solve)
    assert_right_at(lambda p: np.mean(temperature(p) ** 2), [1, 5], [2, 20])


def test_a_solver_whose_failure_is_caught():
    root = sa.implicit(
        lambda u, p: p["a"] * u**2 - p["b"], lambda p: scipy.optimize.brentq(lambda u: p["a"] * u**2 - p["b"], 0, 9)
    )

    def f(x):
        try:
            return root({"a": x[0], "b": x[1]})
        except ValueError:
            return x[0] * x[1]

    assert_right_at(f, [1, 2], [1, -2])
    assert_right_at(f, [1, -2], [1, 2])


@pytest.mark.parametrize("example", [0.0, 2.0])
def test_wrapped_functions_that_read_what_the_function_sets(example):
    model = {}

    def residual(u, p):
        return u**3 + model["k"] * u - p

    root = sa.implicit(residual, lambda p: scipy.optimize.brentq(residual, -9, 9, args=(p,), xtol=1e-15))
    wave = sa.primitive(derivative=lambda x: model["k"] * np.cos(model["k"] * x))(lambda x: np.sin(model["k"] * x))
    for wrapped in (root, wave):
        assert_right_at(lambda x, g=wrapped: sum(g(x[0]) for model["k"] in (1.0, 3.0)), [example], [2 - example])


def test_a_problem_solves_once_for_each_point():
    points = []
    root = sa.implicit(lambda u, p: u**3 - p, lambda p: points.append(float(p)) or np.cbrt(p))
    options = sa.Problem(lambda x: (root(x[0]) - 2) ** 2, [5.0]).scipy(method="trust-exact")
    points.clear()
    assert_close(scipy.optimize.minimize(**options, tol=1e-10).x, [8], 1e-6)
    assert len(points) == len(set(points))


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (sa.implicit(lambda u, p: u - p, lambda p: 2 * p), "no root of the residual"),
        (sa.implicit(lambda u, p: (u - p) ** 2, lambda p: p), "singular"),
        (sa.implicit(lambda u, p: u[0] - p[0], lambda p: p), "1 items, and the solution 2"),
        (sa.implicit(lambda u, p: u - p, lambda p: scipy.optimize.OptimizeResult(x=p)), "must return a real number"),
        (sa.primitive(derivative=np.cos)(np.sum), "item by item"),
        (sa.primitive(derivative=np.cos)(np.cumsum), "mixes its items"),
        (lambda x: sa.primitive(derivative=np.cos)(np.hypot)(x[0], x[1]), "no derivative in argument 2 of 2"),
        (lambda x: sa.primitive(derivative=np.cos)(lambda v: v * x[1])(x[0]), "Pass that value as an argument"),
    ],
)
def test_misuse(f, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.jacobian(f, [1.0, 2.0])


@pytest.mark.parametrize("use", [pickle.dumps, lambda D: D.code("c"), lambda D: D.latex()])
def test_what_cannot_hold_python_code_is_refused(use):
    with pytest.raises(sa.SchuradError, match="runs Python code on numbers"):
        use(sa.jacobian(airy, np.ones(2)))


@pytest.mark.parametrize("rows", [3, 3000])
def test_a_mapping_of_variables(rows):
    random = np.random.default_rng(0)
    X, point = random.normal(size=(rows, 6)), {"W": random.normal(size=(6, 2)), "b": np.ones(2), "s": 0.5}
    flat = np.hstack([np.ravel(part) for part in point.values()])

    def loss(p, X):
        return p["s"] * np.sum(np.tanh(X @ p["W"] + p["b"]))

    expected = sa.hessian(lambda x: loss({"W": x[:12].reshape(6, 2), "b": x[12:14], "s": x[14]}, X), flat).dense(flat)
    H = sa.hessian(loss, {name: np.zeros_like(part) for name, part in point.items()}, args=(X,))
    assert H.variables[1] == "W[0, 1]" and H.variables[-2:] == ("b[1]", "s")
    reordered = dict(reversed(point.items()))
    for result in (H.dense(reordered, X), H.dense(flat, X), pickle.loads(pickle.dumps(H)).dense(point | {"X": X})):
        assert_close(result, expected)
    assert_close(H.matvec(point, point, X), expected @ flat)
    assert H.check(point, X)
    for wrong, message in (({"W": np.ones((2, 6))}, r"W must have shape \(6, 2\)"), ({"w": 1}, "Did you mean 'W'")):
        with pytest.raises(sa.SchuradError, match=message):
            H(point | wrong, X)


@pytest.mark.parametrize(("method", "sparse"), [("Radau", True), ("BDF", False), ("LSODA", False)])
def test_solve_ivp(method, sparse):
    def rates(t, y, k):
        change = np.zeros(2)
        change[0] = -k * y[0] if t <= 1 else -y[0]
        change[1] = -(y[1] ** 2)
        return change

    jac = sa.ivp_jacobian(rates, sparse=sparse)
    solution = solve_ivp(rates, (0, 2), [1, 1], method, args=(3.0,), jac=jac, rtol=1e-7, atol=1e-10)
    assert_close(solution.y[:, -1], [np.exp(-4), 1 / 3], 1e-4)
    assert_close(
        [jac(t, [1, 2], k) @ np.ones(2) for t, k in ((0, 5), (0, 6), (2, 5.0))], [[-5, -4], [-6, -4], [-1, -4]]
    )


def test_a_mesh_with_a_special_node():
    def fun(x, y):
        slopes = y**2
        slopes[0, 0] = 0
        return slopes

    assert sa.bvp_jacobians(fun, np.subtract)["fun_jac"](np.arange(3), np.ones((1, 3))).tolist() == [[[0, 2, 2]]]


def test_solve_bvp():
    def fun(x, y, p):
        return np.vstack([y[1], -(p[0] ** 2) * y[0] + 0 * x])

    def bc(ya, yb, p):
        return np.array([ya[0], yb[0], ya[1] - p[0]])

    jacobians, x = sa.bvp_jacobians(fun, bc), np.linspace(0, 1, 5)
    y = np.array([np.sin(3 * x), 3 * np.cos(3 * x)])
    in_y, in_p = jacobians["fun_jac"](x, y, np.array([3.0]))
    assert_close(in_y, np.multiply.outer([[0, 1], [-9, 0]], np.ones(5)))
    assert_close(in_p, [[0 * x], [-6 * y[0]]])
    assert [part.tolist() for part in jacobians["bc_jac"](y[:, 0], y[:, -1], [3.0])] == [
        [[1, 0], [0, 0], [0, 1]],
        [[0, 0], [1, 0], [0, 0]],
        [[0], [0], [-1]],
    ]
    assert_close(solve_bvp(fun, bc, x, y, p=[3], tol=1e-6, **jacobians).p, [np.pi], 1e-6)

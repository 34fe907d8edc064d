"""The members of a `Derivative` whose formula declares arrays."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import sympy
from click.testing import CliRunner
from scipy.special import expit

import schurad as sa
from schurad.cli import main
from tests.support import assert_close, run_c

LOGISTIC = "X: [n, p]; y: [n]; w: [p]; s = 1./(1 + exp(-X@w)); f(w) = -sum(y.*log(s) + (1 - y).*log(1 - s))"
ROSENBROCK = "x: [n]; sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in range(n - 1))"


def logistic_case(n, p):
    rng = np.random.default_rng(n)
    w, X, y = rng.normal(size=p), rng.normal(size=(n, p)), rng.integers(2, size=n)
    return (w, X, y), X.T @ ((expit(X @ w) * expit(-X @ w))[:, None] * X)


def test_one_derivative_serves_every_size(monkeypatch):
    hessian = sa.hessian(LOGISTIC)
    assert (hessian.shape, hessian.variables, hessian.parameters) == (("p", "p"), ("w",), ("X", "y"))
    for n, p in [(5, 2), (1, 1), (300, 40), (0, 3)]:
        (w, X, y), expected = logistic_case(n, p)
        assert_close(hessian.dense(w, X, y), expected)
        assert_close(hessian({"y": y, "X": X, "w": w}), expected)
        assert_close(hessian.matvec(w, np.ones(p), X, y), expected.sum(axis=1))
        monkeypatch.setattr("schurad.derive.array_programs.BlockSystem", None)  # nothing is derived again


@pytest.mark.parametrize("n", [0, 1, 2, 5, 100_000])
@pytest.mark.parametrize("is_bound", [False, True])
def test_a_band_stays_sparse(n, is_bound):
    x, hessian = np.linspace(-1, 1, n), sa.hessian(ROSENBROCK)
    hessian = hessian.bind(n=n) if is_bound else hessian
    matrix = hessian(x)
    assert matrix.shape == (n, n) and matrix.nnz == (3 * n - 2 if n > 1 else 0)
    if n > 1:
        assert_close(matrix @ x, scipy.optimize.rosen_hess_prod(x, x))
        assert np.array_equal(hessian.values(x, out=np.empty(matrix.nnz)), matrix.data)
    if is_bound:
        assert np.array_equal(hessian.pattern.indices, matrix.indices)
        assert sa.hessian(ROSENBROCK, lower=True).bind(n=n)(x).nnz == (2 * n - 1 if n > 1 else 0)


def test_fixed_sizes_give_an_ordinary_scalar_derivative(tmp_path):
    hessian, F = sa.hessian("F: [n, n]; f(F) = k*det(F)^2").bind(n=2), np.array([[1.0, 2], [3, 5]])
    scalar = sa.hessian("f(a, b, c, d) = k*(a*d - b*c)^2")
    assert hessian.variables == ("F[0, 0]", "F[0, 1]", "F[1, 0]", "F[1, 1]") and hessian.shape == (4, 4)
    expected = scalar.dense(F.ravel(), 3)
    for point in (F, F.ravel()):
        assert_close(hessian(point, 3), expected)
    items = dict(zip(hessian.variables, F.ravel(), strict=True), k=3)
    assert_close(hessian.dense(items), expected)
    assert_close(run_c(hessian.code("c"), tmp_path, F.ravel(), [3], 16), expected.ravel())
    matrix = hessian.to_sympy()
    assert_close(np.array(matrix.subs({s: items[s.name] for s in matrix.free_symbols}), float), expected)
    assert isinstance(hessian.closed_form()[1], sympy.Matrix) and hessian.operations.total() < 40
    assert_close(sa.hessian("F: [2, 2]; f(F) = k*det(F)^2", order="best").dense(F, 3), expected)


@pytest.mark.parametrize("count", [3, 300])
def test_batches(count):
    (_, X, y), _ = logistic_case(4, 2)
    hessian, points = sa.hessian(LOGISTIC), np.random.default_rng(0).normal(size=(count, 2))
    batch = hessian.dense(points, X, y)
    assert_close(batch[-1], hessian.dense(points[-1], X, y))
    with ThreadPoolExecutor(2) as executor:
        assert_close(hessian.dense(points, X, y, executor=executor), batch)


def test_several_variables_are_flattened_one_by_one():
    formula, point = "A: [m, n]; x: [n]; sum((A@x).^2)*t", {"A": np.arange(6.0).reshape(2, 3), "x": [1, 2, 3], "t": 2}
    flat = np.array([2, *range(6), 1, 2, 3], float)
    expected = sa.hessian(lambda v: np.sum((v[1:7].reshape(2, 3) @ v[7:]) ** 2) * v[0], flat).dense(flat)
    hessian = sa.hessian(formula, "t A x")
    assert_close(hessian.dense(point), expected)
    assert_close(hessian.matvec(point, point), expected @ flat)
    assert_close(hessian.bind(m=2, n=3).dense(flat), expected)


def test_a_symmetric_variable_stands_for_its_symmetric_part():
    assert sa.gradient("S: [n, n] symmetric; S[0, 1]")(np.eye(2)).tolist() == [0, 0.5, 0.5, 0]


def test_other_degrees():
    gradient = sa.gradient("x: [n]; f(x) = c*sum(x.^4)").bind(c=2)
    assert sa.derivative("x: [n]; x'@x", degree=0)([1, 2]) == 5
    assert str(sa.jacobian(gradient)).startswith("H = 12*c*diag(x.^2)")
    assert sa.derivative(gradient, degree=2).dense([1, 2])[1, 1, 1] == 96
    assert sa.hessian("x: [n]; x.^3").dense([1, 2], [1, 10]).tolist() == [[6, 0], [0, 120]]


@pytest.mark.parametrize(
    ("make", "formula", "point", "expected"),
    [
        (sa.gradient, LOGISTIC, ([1000.0, 1], [[1, 2], [-1, 1]], [0, 1]), [2, 1]),
        (sa.hessian, "x: [n]; log(sum(exp(x)))", ([1000, 1000],), [[0.25, -0.25], [-0.25, 0.25]]),
        (sa.gradient, "x: [n]; norm(x)", ([3e200, 4e200],), [0.6, 0.8]),
        (sa.gradient, "x: [n]; norm(x)", ([3e-200, 4e-200],), [0.6, 0.8]),
        (sa.hessian, "x: [n]; norm(x)^2", ([0, 0],), [[2, 0], [0, 2]]),
        (sa.hessian, "x: [n]; norm(x)^3", ([0, 0],), [[0, 0], [0, 0]]),
        (sa.gradient, "X: [n, n]; log(det(X))", (1e200 * np.eye(2),), [1e-200, 0, 0, 1e-200]),
        (sa.gradient, "x: [n]; sum(where(x > 0, log(x), 0))", ([-1, 0, 2],), [0, 0, 0.5]),
    ],
)
def test_extreme_points(make, formula, point, expected):
    if np.finfo(np.longdouble).maxexp == 1024 and formula.endswith("norm(x)"):
        pytest.skip("needs long doubles with a wider range")
    assert_close(make(formula).dense(*point), expected)


def test_check_and_factor():
    (w, X, y), expected = logistic_case(300, 30)
    hessian = sa.hessian(LOGISTIC).bind(X, y)
    assert hessian.check(w) and not sa.gradient("x: [n]; sum(log(x))").check([-1, 1])
    solve = hessian.factor(w, shift=1)
    assert solve.positive_definite
    assert_close((expected + np.eye(30)) @ solve(w), w)


def test_pickles_keep_what_is_bound():
    (w, X, y), expected = logistic_case(5, 2)
    copy = pickle.loads(pickle.dumps(sa.hessian(LOGISTIC, lower=True).bind(y=y)))
    assert_close(copy(w, X), np.tril(expected))
    assert pickle.loads(pickle.dumps(sa.hessian("x: [n]; x.^3"))).parameters == ("w",)


def test_a_problem():
    problem = sa.Problem("x, c: [n]; c'@x", [1, 1], "x: [n]; [x'@x]", args={"c": [3, 4]})
    assert problem.variables == ("x[0]", "x[1]")
    assert_close(scipy.optimize.minimize(**problem.scipy(1, 1, method="trust-constr")).x, [-0.6, -0.8], 1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda H: H.dense([1, 2], np.ones((3, 2)), [1, 0]), r"y must have shape \[n\], where n = 3 from X"),
        (lambda H: H.dense({"w": [1], "X": [[1]]}), "No value is given for y"),
        (lambda H: H.dense([1]), r"Expected 2 arguments after x \(X, y\)"),
        (lambda H: H.bind(n=2).dense([1], [[1]], [1]), "n = 2 as given"),
        (lambda H: H.bind(n=2.5), "whole number"),
        (lambda H: H.pattern, r"bind\(n=3, p=3\)"),
        (lambda H: H.bind(n=2).code("c"), r"bind\(p=3\)"),
        (lambda H: H.matvec([1], [1, 2], [[1]], [1]), "v must have shape"),
        (lambda H: sa.gradient("S: [n, n] symmetric; tr(S)")([[1, 2], [3, 4]]), "differs from its transpose"),
        (lambda H: sa.gradient("x: [n]; x[3]")([1, 2]), "With n = 2: .* the index reaches 3"),
        (lambda H: sa.gradient("a, b: [n]; a'@b")([1, 2, 3, 4]), "Pass a dict"),
        (lambda H: sa.gradient("x: [n]; 2*x"), "Use jacobian"),
        (lambda H: sa.gradient("x: [n]; x'@x == 1"), "is an equation"),
        (lambda H: sa.gradient("X: [40, 40]; logdet(X)").code("c"), "from order 1 to 32"),
        (lambda H: sa.hessian("x: [n]; norm(x)").dense(np.ones(10**5)), "too large"),
        (lambda H: sa.hessian("x: [n]; norm(x)")(np.ones(10**5)), "use matvec"),
    ],
)
def test_errors(call, message):
    with pytest.raises(sa.SchuradError, match=message):
        call(sa.hessian(LOGISTIC))


def test_the_command_line():
    def run(*words):
        return CliRunner().invoke(main, words).output

    assert run("hessian", LOGISTIC).endswith("H = X'@diag(s.*(1 - s))@X\n")
    assert "void derivative(" in run("hessian", LOGISTIC, "--size", "n=3,p=2", "--format", "c")
    assert "--size n=3" in run("hessian", LOGISTIC, "--format", "c")
    assert "not a size" in run("hessian", LOGISTIC, "--size", "m=3")
    assert json.loads(run("gradient", LOGISTIC, "--format", "json"))["lines"][-1] == "g = X'@(s - y)"
    numbers = run("jacobian", "A: [m, n]; x: [n]; A@x", "--wrt", "x", "--at", "x=[1,1/2],A=[[1,2]]", "--format", "json")
    assert json.loads(numbers) == {"variables": ["x[0]", "x[1]"], "result": [[1, 2]]}

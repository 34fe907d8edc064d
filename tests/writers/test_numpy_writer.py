"""The NumPy code of formulas with arrays, run against the interpreter and against finite differences."""

import inspect

import numpy as np
import pytest
import sympy

import schurad as sa
from schurad.arrays import graph
from schurad.arrays.function import ArrayFunction
from schurad.arrays.points import ArraySignature
from schurad.arrays.sizes import Size
from schurad.arrays.terms import written
from schurad.derive.array_programs import ArrayDefinition
from schurad.writers.numpy_writer import numpy_source
from tests.arrays.random_formulas import RandomFormula
from tests.support import assert_close, run_python

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LOGISTIC = "X: [n, p]; y: [n]; w: [p]; s = 1./(1 + exp(-X@w)); f(w) = -sum(y.*log(s) + (1 - y).*log(1 - s))"
ROSENBROCK = "x: [n]; f(x) = sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in range(n - 1))"
# Each formula with the shapes of its arguments. Any other argument is a scalar.
FORMULAS = [
    (LOGISTIC, {"X": (5, 3), "y": 5, "w": 3}),
    (ROSENBROCK, {"x": 5}),
    ("X: [n, p]; y: [n]; b: [p]; r = y - X@b; f(b, s) = n*log(s) + r'@r/(2*s^2)", {"X": (5, 3), "y": 5, "b": 3}),
    ("M: [m, n]; U: [m, k]; V: [n, k]; f(U, V) = sum((U@V' - M).^2)", {"M": (4, 3), "U": (4, 2), "V": (3, 2)}),
    ("F: [n, n]; J = det(F); f(F) = tr(F'@F@F) - mu*log(J) + J^2", {"F": (3, 3)}),
    ("S: [n, n] symmetric; f(S) = sum(exp(eigvalsh(S)))", {"S": (3, 3)}),
    ("F: [m, n]; f(F) = sum(svdvals(F).^3)", {"F": (4, 2)}),
    ("a, b: [3]; f(a, b) = norm(cross(a, [b[1], 2, b[0]]))", {"a": 3, "b": 3}),
    ("x: [n]; f(x) = sum(x[i]*x[n - 1 - i]^2*i for i in range(n))", {"x": 5}),
    ("x: [2*n + 1]; f(x) = sum(sin(x[2*i]*x[2*i + 1]) for i in range(n))", {"x": 7}),
    ("x: [n]; c: [2*n - 1]; f(c) = sum(sin(c[i + j]*x[i]) for i in range(n) for j in range(n))", {"x": 3, "c": 5}),
    ("A: [m, n]; B: [n, m]; f(A) = sum(sin(kron(A, B)))", {"A": (2, 3), "B": (3, 2)}),
    ("X: [n, p]; W: [p, k]; f(W) = sum(logsumexp(X@W, 1))", {"X": (4, 3), "W": (3, 2)}),
    ("a: [k]; f(a) = sum(lgamma(a)) - lgamma(sum(a)) + sum(max(a - 0.5, 0).^3)*(k > 2)", {"a": 4}),
    ("A: [m, n]; B: [n, p]; C: [p, m]; f(t) = tr(sin(t*A)@B@C@A@B@C)", {"A": (2, 3), "B": (3, 4), "C": (4, 2)}),
    ("A: [n, n]; x: [n]; f(x) = x'@A@x + x'@x", {"A": (3, 3), "x": 3}),
    ("x: [n]; f(x, t) = sum(x) + t", {"x": 3}),
]


def compiled(derivative, name="derivative"):
    source, scope = derivative.code("python", name), {}
    assert "schurad" not in source
    exec(source, scope)
    return scope[name]


def call(function, point):
    return function(*(point[name] for name in inspect.signature(function).parameters))


def random_arguments(function, shapes):
    rng, point = np.random.default_rng(0), {}
    for name in inspect.signature(function).parameters:
        a = rng.uniform(0.2, 0.9, shapes.get(name, ()))
        a = a + np.eye(*a.shape) if a.ndim == 2 else a
        point[name] = a + a.T if name == "S" else a
    return point


@pytest.mark.parametrize(("formula", "shapes"), FORMULAS)
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_gives_what_dense_gives(formula, shapes, degree):
    derivative = sa.derivative(formula, degree=degree)
    function = compiled(derivative)
    point = random_arguments(function, shapes)
    before = {name: np.copy(a) for name, a in point.items()}
    assert_close(result := function(**point), derivative.dense(point))
    assert degree < 2 or (result == result.T).all()
    assert all(np.array_equal(point[name], before[name]) for name in point)


@pytest.mark.parametrize("seed", range(24))
def test_random_formulas_against_finite_differences(seed):
    formula = RandomFormula(seed, ["", "", "m", "mn"][seed % 4])
    steps = 1e-5 * np.eye(len(formula.x))
    slopes = np.transpose([np.ravel(formula.function(formula.x + h) - formula.function(formula.x - h)) for h in steps])
    jacobian = call(compiled(sa.jacobian(formula.text)), formula.point)
    np.testing.assert_allclose(jacobian, slopes / 2e-5, atol=1e-6 * (1 + abs(jacobian).max()))
    hessian = sa.hessian(formula.text)
    if seed % 4 < 2:
        function = compiled(hessian)
        point = {name: formula.point[name] for name in inspect.signature(function).parameters}
        np.testing.assert_allclose(function(**point), hessian.dense(point), rtol=1e-9, atol=1e-11)


def test_reads_as_a_person_would_write_it():
    source = sa.hessian(LOGISTIC).code("python")
    assert "def derivative(w, X, y):" in source and "\n    s = " in source and "X.T @ (" in source
    assert not any(word in source for word in ("einsum", "np.diag", "np.eye", "scipy"))
    assert "H[i, i] += " in sa.hessian("A: [m, n]; x: [n]; f(x) = norm(A@x)^2 + lam*x'@x").code("python")


@pytest.mark.parametrize("n", [0, 1, 2, 3, 6])
def test_every_size(n):
    for formula in (ROSENBROCK, "x: [n]; f(x) = sum(sin(x[i]*x[i + 1]*x[i + 2]) for i in range(n - 3))"):
        hessian, x = sa.hessian(formula), np.linspace(0.1, 1, n)
        assert_close(compiled(hessian)(x), hessian.dense(x))


def test_bound_values_and_whole_numbers():
    hessian = sa.hessian("A: [m, n]; x: [n]; f(x) = c*sum(exp(A@x)) + x[k]^3")
    A, x = np.arange(6.0).reshape(3, 2) / 5, [0.3, -0.2]
    expected = hessian.dense({"A": A, "x": x, "c": 2, "k": 1})
    assert_close(compiled(hessian)(x, A=A, c=2, k=1), expected)
    assert_close(compiled(hessian.bind(A=A, c=2))(x, 1), expected)
    assert_close(compiled(hessian.bind(n=2, k=1))(x, A, 2), expected)
    for k in (2, -1, 0.5, [1]):
        with pytest.raises(ValueError):
            compiled(hessian)(x, A=A, c=2, k=k)
    with pytest.raises(ValueError, match=r"x must have shape \(3,\)"):
        compiled(hessian.bind(n=3))(x, A=A, c=2, k=0)


def test_wrong_shapes_raise():
    function = compiled(sa.hessian("X: [n, p]; y: [n]; w: [p]; f(w) = c*sum(y.*exp(X@w))"))
    good = {"w": np.ones(2), "X": np.ones((3, 2)), "y": np.ones(3), "c": 1}
    for name, shape in [("y", 1), ("y", ()), ("y", (3, 1)), ("X", (3, 1)), ("X", 2), ("c", 3), ("w", (4, 2))]:
        with pytest.raises(ValueError, match=f"{name} must"):
            function(**good | {name: np.ones(shape)})
    with pytest.raises(ValueError, match="symmetric"):
        compiled(sa.gradient("S: [n, n] symmetric; f(S) = logdet(S)"))([[2, 1], [0, 2]])
    with pytest.raises(ValueError, match="shape"):
        compiled(sa.gradient("x: [2*n]; f(x) = x'@x"))(np.ones(3))


def test_awkward_names():
    names = "lambda lambda_ np scipy float bool len H i t1 total1 _inv _sigmoid θ derivative ValueError".split()
    formula = (
        f"A: [int, int]; x: [int]; t2 = {'*'.join(names)}; class = sigmoid(t2*inv(A)@x); j = class.^2; "
        "f(x) = sum(j) + sum(lgamma(x))"
    )
    hessian = sa.hessian(formula)
    values = dict(zip(names, np.linspace(0.9, 1.1, len(names)), strict=True)) | {"A": [[2, 1], [0, 3]], "x": [1, 2]}
    function = compiled(hessian)
    assert_close(function(values["x"], *(values[name] for name in hessian.parameters)), hessian.dense(values))
    assert {"θ", "lambda_", "H", "i"} <= set(inspect.signature(function).parameters)
    for name in ("np", "max", "a b"):
        with pytest.raises(sa.SchuradError, match="cannot name"):
            hessian.code("python", name)


def test_sympy_names_and_columns():
    name, size = '"""\\\n{x}', 'n"{'
    x = graph.named_input(name, (Size.of(size),))
    root = graph.product(written("i,i->", x, x))
    function = ArrayFunction(root, (x,), (), (size,), symbols={name: sympy.MatrixSymbol(name, sympy.Symbol(size), 1)})
    source = numpy_source(
        "derivative", [("hessian", ArrayDefinition(function, "hessian").dense())], ArraySignature(function), False
    )
    assert_close(run_python(source, np.ones((3, 1))), 2 * np.eye(3))


@pytest.mark.parametrize("formula", ["x", "x[1:]", "-(-x)", "1*x", "diag(A)", "A", "A'"])
def test_result_is_a_new_array(formula):
    point = {"x": np.ones(3), "A": np.ones((3, 3))}
    for derivative in (
        sa.derivative(f"x: [n]; A: [n, n]; f(x) = {formula}", degree=0),
        sa.jacobian("x: [n]; A: [n, n]; f(x) = A@x"),
    ):
        result = call(compiled(derivative), point)
        assert not any(np.shares_memory(result, a) for a in point.values())


@pytest.mark.parametrize("scale", [1e-200, 1e-100, 1e-30, 40, 700, 1e30, 1e100, 1e200])
@pytest.mark.parametrize("body", ["logsumexp(A@x)", "norm(A@x)", "sum(log(1 + exp(A@x)))", "log(x'@A'@A@x)"])
def test_extreme_points_are_right_or_not_finite(body, scale):
    hessian = sa.hessian(f"A: [m, n]; x: [n]; f(x) = {body}")
    A, x = np.array([[1, 0.5], [-0.3, 1], [0.9, 0.7]]), scale * np.array([0.6, 0.8])
    result, expected = compiled(hessian)(x, A), hessian.dense(x, A)
    assert np.isfinite(result).all() or not 1e-30 <= scale <= 1e30
    both = np.isfinite(result) & np.isfinite(expected)
    np.testing.assert_allclose(result[both], expected[both], rtol=1e-9, atol=1e-15 if "sumexp" in body else 0)


def test_singular_matrix_gives_nan():
    assert np.isnan(compiled(sa.gradient("X: [n, n]; f(X) = logdet(X)"))(np.ones((2, 2)))).all()

"""Matrix forms: they parse back to the right numbers, and they are as short as a textbook's."""

import runpy
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pytest

import schurad as sa
from benchmarks.array_formulas import HELD_OUT, TUNED_ON, length
from tests.arrays.printed import assert_form_gives, random_point

SHARED = Path(__file__).parents[3] / "shared" / "matrix_forms.py"
LOGISTIC = "X: [n, p]; y: [n]; w: [p]; s = sigmoid(X*w); f(w) = -sum(y.*log(s) + (1 - y).*log(1 - s))"
LARGE_ENOUGH = {"t": 3.0, "phi": 3.0, "Jm": 9.0, "b": 3.0}  # added, to stay inside the domain


def point_in_domain(formula, derivative):
    point = random_point(formula)
    for name in LARGE_ENOUGH.keys() & point.keys():
        if not np.isfinite(sa.derivative(formula, degree=0).dense(point)):
            point[name] = point[name] + LARGE_ENOUGH[name]
    assert derivative.check(point)
    return point


def ratio_after_checking(formula, reference):
    hessian = sa.hessian(formula)
    point = point_in_domain(formula, hessian)
    own_lines = [line for line in formula.split("; ")[:-1] if " = " in line]
    for text in (None, "\n".join([*own_lines, *reference.split("; ")])):
        assert_form_gives(hessian.dense(point), hessian, formula, point, text=text)
    return length(str(hessian), formula) / length(reference, formula)


@pytest.mark.parametrize("name", TUNED_ON | HELD_OUT)
def test_a_hessian_is_right_and_short(name):
    assert ratio_after_checking(*(TUNED_ON | HELD_OUT)[name]) < (1.5 if name in TUNED_ON else 2)


@pytest.mark.skipif(not SHARED.exists(), reason="needs ../shared")
def test_the_shared_formulas():
    ratios = [ratio_after_checking(*pair) for pair in runpy.run_path(str(SHARED))["FORMULAS"].values()]
    assert geometric_mean(ratios) < 1.05 and max(ratios) < 1.2


@pytest.mark.parametrize(
    ("make", "formula", "expected"),
    [
        (sa.hessian, LOGISTIC, "s = sigmoid(X@w)\nH = X'@diag(s.*(1 - s))@X"),
        (sa.gradient, LOGISTIC, "s = sigmoid(X@w)\ng = X'@(s - y)"),
        (sa.hessian, "A: [n, n] symmetric; x: [n]; f(x) = x'*A*x", "H = 2*A"),
        (sa.gradient, "X, A: [n, n]; f(X) = tr(inv(X)@X@A@X)", "g = A'"),
        (sa.jacobian, "X: [n, n]; f(X) = inv(X)", "df = -inv(X)@dX@inv(X)"),
        (sa.jacobian, "a, b: [3]; cross(a, b)", "J[a] = -skew(b)\nJ[b] = skew(a)"),
        (sa.hessian, "a, b, c: [3]; f(a) = dot(cross(b - a, c - a), a)", "H = 0"),
        (sa.gradient, "x: [n, 1]; x'*x", "g = 2*x"),
        (sa.hessian, "H: [n]; f(H) = H'@H", "H_ = 2*eye(n)"),
        (sa.hessian, "X, dX: [n, n]; f(X) = tr(X@dX@X')", "dg[X] = dX_@(dX + dX')"),
        (sa.hessian, "X: [n, p]; w: [p]; f(w) = sum(dot(X[i], w)^2 for i in range(n))", "H = 2*X'@X"),
        (sa.hessian, "A: [m, n]; x: [n]; f(x) = exp(A@x)", "H = A'@diag(w.*exp(A@x))@A"),
    ],
)
def test_the_text(make, formula, expected):
    assert str(make(formula)) == str(make(formula).matrix_form()) == expected


@pytest.mark.parametrize(
    "terms",
    ["100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in range(n - 1)", "100*(x[1:] - x[:-1].^2).^2 + (1 - x[:-1]).^2"],
)
def test_rosenbrock_has_its_diagonals_and_end_cases(terms):
    assert str(sa.hessian(f"x: [n]; sum({terms})")).splitlines() == [
        "H[0, 0] = 1200*x[0]^2 - 400*x[1] + 2",
        "H[i, i] = 1200*x[i]^2 - 400*x[i + 1] + 202  # for i in range(1, n - 1)",
        "H[n - 1, n - 1] = 200",
        "H[i, i + 1] = -400*x[i]  # for i in range(n - 1)",
        "# H is symmetric.",
        "# All other entries are 0.",
        "# This holds for n > 1.",
    ]


@pytest.mark.parametrize(
    "formula",
    [
        "x: [n]; sum((x[i+1] - 2*x[i] + x[i-1])^4 for i in range(1, n - 1))",
        "x: [n]; sum(log(abs(x[i] - x[j])) for i in range(n) for j in range(i))",
        "x: [n]; sum(1/(x[i] - x[j])^2 for i in range(n - 1) for j in range(i + 1, n))",
        "x: [n]; sum(1/(x[i] - x[j + 1] + 3) for i in range(n) for j in range(i))",
        "x: [n]; sum(i*x[i]^2*x[n - 1 - i] for i in range(n))",
        "x: [2*k]; sum((x[2*i + 1] - x[2*i]^2)^2 for i in range(k))",
        "X: [n, 2]; sum(1/norm(X[i] - X[j]) for i in range(n) for j in range(n) if i != j)",
        "U: [p, n]; sum((U[1:, :] - U[:-1, :]).^3) + sum((U[:, 1:] - U[:, :-1]).^2)",
        "A: [k, k]; X: [k, k]; f(X) = tr(kron(A, X)@kron(X, A))",
        "A: [p, p]; B: [k, k]; logdet(kron(A, B))",
        "a, b, c: [3]; N = cross(b - a, c - a); norm(N)",
        "x: [n, 1]; A: [n, n]; (x'@A@x)^2",
        "F: [3, 3]; sum((svdvals(F) - 1).^2)",
        "B: [p, n]; u: [n]; sum(where(B > 0.15, sqrt(B - 0.15), B), 0)'@sin(u)",
        "x: [n]; where(x[0] > 5, sqrt(x[0] - 5)*norm(x), sum(x.^3))",
        "y: [1]; u: [n]; f(y) = sum(cos(u@y'))",
        "x: [1]; sum(x[i]*x[i + 1] for i in range(0))",
        "B: [3, 3]; u: [3]; w = cross(B[:, 1], u); sum(sin(w[t + 1] - w[t]*u[t]) for t in range(2))",
        "x: [n]; m = x > 0.5; sum(where(m, log(x - 0.5), 0)[1:].*x[:-1])",
        "x: [n]; sum(abs(x).^3) + max(x[0], x[1])^2",
        "S: [n, n] symmetric; x: [n]; f(S) = x'@S@S[:, 1]",
        "S: [n, n]; sum(exp(eigvalsh(S)))",
        "F: [n, p]; sum(svdvals(F).^3)",
    ],
)
def test_what_needs_indices_or_masks(formula):
    point = random_point(formula)
    for make in (sa.gradient, sa.hessian):
        derivative = make(formula)
        assert derivative.check(point)
        assert_form_gives(derivative.dense(point), derivative, formula, point)


def test_notes():
    assert "# exp of a matrix acts on each entry." in str(
        sa.gradient("x: [n]; sum(exp(x[i]*x[j]) for i in range(n) for j in range(n))")
    )
    assert "distinct" in str(sa.gradient("S: [n, n] symmetric; eigvalsh(S)[0]"))
    assert str(sa.hessian("x: [n]; f(x) = c*x'@x").bind(n=3, c=0.5)) == "H = 2*c*eye(n)\n# Here n is 3, c is 0.5."


def test_a_function_without_arrays_gives_its_closed_form():
    for hessian in (sa.hessian("x^2*y"), sa.hessian(lambda x: np.sum(x**3), np.ones(2))):
        form = hessian.matrix_form()
        assert (str(form), form.latex(), form.to_sympy()) == (str(hessian), hessian.latex(), hessian.to_sympy())


def test_a_notebook_shows_the_form():
    hessian = sa.hessian(LOGISTIC)
    assert hessian._repr_latex_() == hessian.matrix_form()._repr_latex_() == hessian.latex()
    assert r"X^{\top}" in hessian.latex()

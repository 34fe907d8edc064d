"""Closed forms as a person reads them: in text and in LaTeX."""

import functools
import shutil
import subprocess

import numpy as np
import pytest
import sympy

import schurad as sa
from benchmarks.formulas import FORMULAS
from tests.derive.test_awkward import CASES


def test_the_negative_binomial_reads_as_in_a_textbook():
    hessian = sa.hessian(*FORMULAS["negative_binomial"])
    steps, matrix = hessian.closed_form()
    assert [str(name) for name, _ in steps[:2]] == ["eta", "mu"] and len(steps) <= 5
    assert max(map(len, str(hessian).splitlines())) < 120 and r"\mu &= e^{\eta}" in hessian.latex()
    mu, theta, y = sympy.symbols("mu theta y", real=True)
    assert matrix[0, 0].subs(steps[:1:-1]).equals(-mu * theta * (theta + y) / (mu + theta) ** 2)


def test_symmetric_entries_show_once_and_zeros_as_zeros():
    assert str(sa.hessian("x^2*y/3")) == "H[x, x] = 2*y/3\nH[x, y] = 2*x/3\nH[y, y] = 0"
    assert str(sa.hessian(" + ".join(f"x{k}^3" for k in range(20)))).endswith("6*x19\nAll other entries are 0.")


@pytest.mark.parametrize("name", ["spring", "negative_binomial", "softmax_loss", "line_flow", "black_scholes"])
def test_closed_forms_are_right_and_name_only_what_is_shared(name):
    hessian = sa.hessian(*FORMULAS[name])
    steps, matrix = hessian.closed_form()
    point = {name: 0.5 + k * k / 50 for k, name in enumerate(hessian.variables + hessian.parameters)}
    values = {sympy.Symbol(name, real=True): value for name, value in point.items()}
    for symbol, expression in steps:
        values[symbol] = expression.subs(values)
        uses = sum(later.count(symbol) for later in [*(value for _, value in steps), *matrix.lower_triangular()])
        assert uses > 1 or f"{symbol} = " in FORMULAS[name][0]
    assert [float(entry) for entry in matrix.subs(values)] == pytest.approx(hessian.dense(point).ravel().tolist())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.filterwarnings("ignore:The formula does not depend")
def test_latex_compiles_and_fits(tmp_path):
    odd = [sympy.Symbol(name) for name in ["a_b&c%", r"\input{x}$", "mu", "μ", "été", "x_1_2", "x1", "x_1"]]
    derivatives = [sa.hessian(*formula) for formula in FORMULAS.values()]
    derivatives += [sa.hessian(case["formula"], case["wrt"]) for case in CASES]
    derivatives += [
        sa.hessian(sympy.Mul(*odd) * sympy.Function("V_%")(odd[0] ** 2)),
        sa.derivative("sin(x*y)", degree=3),
    ]
    derivatives += [sa.gradient("*".join(f"stiffness{k}" for k in range(25)), "stiffness0")]
    body = "\n\nNext:\n".join(derivative.latex() for derivative in derivatives)
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}", "ascii"
    )
    log = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "all.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert log.returncode == 0 and "Overfull" not in log.stdout, log.stdout


@pytest.mark.parametrize(("f", "n"), [(np.sort, 3), (np.median, 3), (np.max, 12)])
def test_nested_choices_as_one_expression(f, n):
    jacobian = sa.jacobian(f, np.zeros(n))
    matrix, symbols = jacobian.to_sympy(), [sympy.Symbol(name, real=True) for name in jacobian.variables]
    for x in np.random.default_rng(0).integers(0, 4, (4, n)):
        values = matrix.xreplace(dict(zip(symbols, map(sympy.Integer, x), strict=True)))
        assert np.array(values, float).tolist() == jacobian.dense(x).tolist()


def exact_value(expression, point):
    """Like `xreplace`, but a shared part is computed once."""

    @functools.cache
    def value(e):
        if e.is_Piecewise:
            return next(value(case) for case, condition in e.args if value(condition))
        return e.func(*map(value, e.args)) if e.args else point.get(e, e)

    return value(expression)


@pytest.mark.parametrize(
    ("f", "symbolic", "n"),
    [
        (np.linalg.det, sympy.det, 4),
        (lambda a: np.linalg.slogdet(a)[1], lambda a: sympy.log(a.det()), 4),
        (lambda a: np.linalg.inv(a)[0, 1], lambda a: a.cofactor(1, 0) / a.det(), 3),
    ],
)
def test_pivoting_as_one_expression(f, symbolic, n):
    gradient = sa.gradient(lambda x: f(x.reshape(n, n)), np.arange(n * n) ** 2 % 11 + 1.0)
    symbols = [sympy.Symbol(name, real=True) for name in gradient.variables]
    matrix, expected = gradient.to_sympy(), symbolic(sympy.Matrix(n, n, symbols))
    for x in np.random.default_rng(0).integers(-9, 10, (3, n * n)):
        point = dict(zip(symbols, map(sympy.Integer, [0, *x[1:]]), strict=True))
        for k in (0, n + 2):
            assert exact_value(matrix[k], point) == expected.diff(symbols[k]).xreplace(point)


def test_too_many_nested_choices_are_refused():
    gradient = sa.gradient(np.median, np.zeros(6))
    with pytest.raises(sa.SchuradError, match="Use closed_form"):
        gradient.to_sympy()
    assert gradient.closed_form()[1].shape == (6, 1)


def test_a_long_sum_comes_out_in_order():
    x, y = sympy.symbols("x y", real=True)
    terms = [(-1) ** k * sympy.sin(k % 70 * x + y) for k in range(100)]
    gradient = sa.gradient(f"({' + '.join(map(str, terms))})^2")
    found, expected = gradient.to_sympy()[1], (sympy.Add(*terms) ** 2).diff(y)
    names = {call: sympy.Dummy() for call in (found + expected).atoms(sympy.sin, sympy.cos)}
    polynomials = sympy.ring(list(names.values()), sympy.QQ)[0]  # which multiply out far faster than `expand`
    assert polynomials(found.xreplace(names)) == polynomials(expected.xreplace(names))


def test_nested_maxima_as_one_expression():
    def f(x):
        u = x[0]
        for _ in range(7):
            u = np.maximum(u * x[1] - u * u, 0) + u
        return u

    gradient = sa.gradient(f, np.zeros(2))
    symbols = [sympy.Symbol(name, real=True) for name in gradient.variables]
    point = dict(zip(symbols, [sympy.Rational(1, 8), sympy.Rational(1, 2)], strict=True))
    values = [float(exact_value(entry, point)) for entry in gradient.to_sympy()]
    assert values == pytest.approx(gradient.dense([1 / 8, 1 / 2]).ravel(), rel=1e-12)


def test_a_comparison_whose_sides_sympy_keeps_exchanging():
    gradient = sa.gradient("max(-2*x - 3*x*y + y, 3*x^3 - x*y)").to_sympy()
    x, y = sorted(gradient.free_symbols, key=str)
    assert list(gradient.subs({x: 1, y: 1})) == [8, -1] and list(gradient.subs({x: -1, y: 1})) == [-5, 4]

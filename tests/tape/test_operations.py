"""The values and derivatives of the rows of the table of operations agree with mpmath and NumPy."""

import mpmath
import numpy as np
import pytest
import scipy.special
import sympy

import schurad as sa
from schurad.readers.formula import FUNCTIONS
from schurad.tape.arithmetic import Floats
from schurad.tape.special import polygamma
from tests.support import NUMPY_NAMES, assert_close, run_as_python

LISTED = (
    "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp expm1 log log1p sqrt cbrt pow hypot "
    "abs sign min max where erf erfc lgamma logaddexp sigmoid"
).split()
PRECISE = {name: getattr(mpmath, name, None) for name in LISTED} | {
    "pow": mpmath.power, "abs": abs, "min": min, "max": max, "where": lambda c, a, b: a if c else b,
    "lgamma": mpmath.loggamma, "logaddexp": lambda a, b: mpmath.log(mpmath.exp(a) + mpmath.exp(b)),
}  # fmt: skip
OPERANDS = {1: "x*y", 2: "x*y, x + y", 3: "x < y, x*y*y, x/y"}
FORMULAS = [f"{name}({OPERANDS[FUNCTIONS[name].arity]})" for name in LISTED if name != "acosh"]
FORMULAS += ["acosh(1 + x*y)", "x/y", "x^y", "2^(x*y)", "x^-3*y^15", "x^17*y^-15", "x^1.5*y^0", "-(x - y)^2", "x^x"]


def test_the_table_has_the_listed_functions():
    assert set(LISTED) <= set(FUNCTIONS)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_row_has_the_derivatives_of_its_own_values(name):
    """This needs no oracle, so it covers a new row too. The last entry of the gradient of z f is f."""
    formula = f"z*{name}({OPERANDS[FUNCTIONS[name].arity]})"
    gradient, hessian = sa.gradient(formula, "x y z"), sa.hessian(formula, "x y z")
    points = [point for point in np.array([[0.6, 0.9, 1], [1.3, 1.7, 1]]) if np.isfinite(gradient(point)).all()]
    assert points, "neither point is in the function's domain"
    for point in points:
        differences = np.array([gradient(point + step) - gradient(point - step) for step in 1e-6 * np.eye(3)]) / 2e-6
        np.testing.assert_allclose(gradient(point)[:2], differences[:2, 2], rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(hessian.dense(point), differences, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("formula", FORMULAS)
def test_derivatives_in_every_reader_and_evaluator(formula):
    point = [0.6, 0.9]
    with mpmath.workdps(40):
        gradient, hessian = (
            np.array(
                [
                    float(mpmath.diff(lambda x, y: run_as_python(formula, {"x": x, "y": y}, PRECISE), point, k))
                    for k in ks
                ]
            )
            for ks in ([(1, 0), (0, 1)], [(2, 0), (1, 1), (1, 1), (0, 2)])
        )
    hessian = hessian.reshape(2, 2)
    assert_close(sa.gradient(formula, "x y")(point) + 1, gradient + 1, 1e-14)
    derivative = sa.hessian(formula, "x y")
    traced = sa.hessian(lambda x: run_as_python(formula, {"x": x[0], "y": x[1]}, NUMPY_NAMES), point)
    symbolic = derivative.to_sympy().subs(dict(zip(sympy.symbols("x y", real=True), point, strict=True)))
    results = [
        derivative.dense(point),
        traced.dense(point),
        derivative.dense([point] * 999)[-1],
        np.array(symbolic, float),
    ]
    for _ in range(500):
        hot = derivative(point)
    products = [derivative.matvec(point, v) for v in np.eye(2)]
    for result in (*results, hot.toarray(), np.array(products)):
        assert_close(result + 1, hessian + 1, 1e-14)


@pytest.mark.parametrize("name", [name for name in LISTED if FUNCTIONS[name].arity < 3])
def test_values_at_special_points_are_numpys(name):
    """∂(y f)/∂y is f's value, in Python, in the interpreter and in vector loops."""
    special = [0.0, -0.0, 1.0, -1.0, -2.5, 0.5, 800.0, -800.0, 1e300, np.inf, -np.inf, np.nan]
    arity = FUNCTIONS[name].arity
    points = np.array(np.meshgrid(*[special] * arity, [1.0])).reshape(arity + 1, -1).T
    with np.errstate(all="ignore"):
        expected = NUMPY_NAMES[name](*points.T[:-1])
    jacobian = sa.jacobian(f"y*{name}({', '.join('ab'[:arity])})")
    calls = np.array([jacobian.dense(point)[0, -1] for point in np.tile(points, (600 // len(points), 1))])
    batch = jacobian.dense(np.tile(points, (100, 1)))[: len(points), 0, -1]
    ordinary = (points[:, 0] != -np.inf) | (name != "lgamma")  # SciPy and C disagree on its sign
    for values in (calls[: len(points)], calls[-len(points) :], batch):
        np.testing.assert_allclose(values[ordinary], expected[ordinary], rtol=1e-14, atol=1e-15 * (name == "lgamma"))


@pytest.mark.parametrize("order", range(6))
def test_polygamma(order):
    for x in [1e-8, 0.3, 1.0, 2.5, 11.0, 1e3, 1e12, -0.25, -7.9, -1000.3]:
        with mpmath.workdps(40):
            expected = float(mpmath.polygamma(order, x))
        assert polygamma(Floats(), float(order), x) == pytest.approx(expected, rel=2e-14, abs=0)
    assert polygamma(Floats(), 1.0, np.inf) == scipy.special.polygamma(1, np.inf)

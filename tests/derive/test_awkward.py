"""Points at which other tools have given NaN or a wrong number. Each case cites the report that prompted it."""

import json
import random
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy
from scipy.special import expit

import schurad as sa
from schurad.api.handle import unwrap
from tests.internals import element_groups
from tests.support import run_as_python, run_c, run_python

CASES = json.loads(Path(__file__).with_name("awkward.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore:The formula does not depend")  # one formula has none of its variables
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])


def assert_right(actual, expected):
    expected = np.broadcast_to(expected, actual.shape)
    assert np.all(np.abs(actual - expected) <= np.where(expected == 0, 1e-12, 1e-9 * np.abs(expected))), actual


@each_case
def test_small_path_in_any_order(case):
    pivots = sa.extended_jacobian(case["formula"], case["wrt"]).pivots
    listed = [] if case["hard"] else [random.Random(0).sample(pivots, len(pivots))]  # these see the graph as written
    assert_right(sa.derivative(case["formula"], case["wrt"], degree=0)(case["at"]), case["value"])
    for order in ("auto", "best", "forward", "reverse", "markowitz", *listed):
        assert_right(sa.gradient(case["formula"], case["wrt"], order=order)(case["at"]), case["gradient"])
        assert_right(sa.hessian(case["formula"], case["wrt"], order=order).dense(case["at"]), case["hessian"])


@each_case
def test_hot_calls_batches_and_products(case):
    hessian = sa.hessian(case["formula"], case["wrt"])
    x, args = [case["at"][name] for name in case["wrt"]], [case["at"][name] for name in hessian.parameters]
    for _ in range(500):
        last = hessian.values(x, *args)
    assert unwrap(hessian).lazy.evaluator._job._jobs  # by now it runs as machine code
    assert_right(hessian(x, *args).toarray(), case["hessian"])
    assert_right(hessian.dense(np.tile(x, (1000, 1)), *args), case["hessian"])
    assert_right(np.array([hessian.matvec(x, v, *args) for v in np.eye(len(x))]), case["hessian"])
    assert np.array_equal(last, hessian.values(x, *args))


@each_case
def test_symbols_and_code_follow_the_numbers(case, tmp_path):
    hessian = sa.hessian(case["formula"], case["wrt"])
    x, args = [case["at"][name] for name in case["wrt"]], [case["at"][name] for name in hessian.parameters]
    assert_right(run_python(hessian.code("python"), x, *args), case["hessian"])
    if case["kind"] != "power":  # SymPy has no 0·∞ = 0
        point = {sympy.Symbol(name, real=True): sympy.Rational(repr(value)) for name, value in case["at"].items()}
        assert_right(np.array(hessian.to_sympy().xreplace(point).evalf(30), float), case["hessian"])
    assert_right(run_c(hessian.code("c"), tmp_path, x, args, len(x) ** 2).reshape(hessian.shape), case["hessian"])


@pytest.mark.parametrize("data", ["parameters", "literals"])
@each_case
def test_large_path(case, data):
    lanes, n = 1501, len(case["wrt"])
    fixed = {name: float(value) for name, value in case["at"].items() if name not in case["wrt"]}
    if data == "literals" and not fixed:
        return
    args = [np.full(lanes, value) for value in fixed.values()] if data == "parameters" else []

    def f(x, *args):
        values = fixed | dict(zip(fixed, args, strict=False)) | dict(zip(case["wrt"], x.T, strict=True))
        return np.sum(run_as_python(case["formula"].replace("50000000000000000000000", "5e22"), values) + 0 * x[:, 0])

    x = np.tile([float(case["at"][name]) for name in case["wrt"]], (lanes, 1))
    gradient, hessian = sa.gradient(f, x, args=args), sa.hessian(f, x, args=args)
    assert_right(gradient(x, *args).reshape(lanes, n), case["gradient"])
    matrix = hessian(x, *args)
    assert_right(np.array([matrix[k : k + n, k : k + n].toarray() for k in (0, n, 700 * n, 1500 * n)]), case["hessian"])
    assert element_groups(hessian) or not np.any(case["hessian"])


@pytest.mark.parametrize("order", ["forward", "reverse"])
@pytest.mark.parametrize(
    ("formula", "at", "gradient", "hessian"),
    [
        ("sqrt(max(x, 0)) + y^2", [-1, 3], [0, 6], [[0, 0], [0, 2]]),
        ("sqrt(where(x > 0, x*y, 0))", [-1, 3], [0, 0], [[0, 0], [0, 0]]),
        ("max(sqrt(x), y)^2", [0, 3], [0, 6], [[0, 0], [0, 2]]),
        ("where(y > 0, where(x > 0, log(x), x*y), 1/(y - 3))", [-1, 3], [3, -1], [[0, 1], [1, 0]]),
        ("log(exp(x) + exp(y))", [500, 500], [0.5, 0.5], [[0.25, -0.25], [-0.25, 0.25]]),
        ("log(exp(x) + exp(y))", [-500, -500], [0.5, 0.5], [[0.25, -0.25], [-0.25, 0.25]]),
        ("exp(x)/(exp(x) + exp(y))", [400, 400], [0.25, -0.25], [[0, 0], [0, 0]]),
        ("exp(x*y)^(-3/2)*exp(x*y)^(3/2) + x*y", [15, 20], [20, 15], [[0, 1], [1, 0]]),
    ],
)
def test_dead_branches_and_extreme_ranges(formula, at, gradient, hessian, order):
    np.testing.assert_allclose(sa.gradient(formula, order=order)(at), gradient, atol=1e-11)
    np.testing.assert_allclose(sa.hessian(formula, order=order).dense(at), hessian, atol=1e-11)
    np.testing.assert_allclose(sa.hessian(formula, order=order).dense([at] * 999)[-1], hessian, atol=1e-11)


SQUARES = [
    "sqrt(x^2 + y^2)^2",
    "hypot(x, y)**2.0",
    "d = hypot(x, y); (d/2)*(2*d)",
    "(-2*sqrt(x*x + y*y))^2/4 + hypot(x, y)^4",
]
SQUARES += ["abs(x)^2 + abs(y)*abs(y)", "((x^2 + y^2)^0.5)^2", "pow(sqrt(x^2 + y^2), 2)"]
SOFTPLUS = ["log(1 + exp(x))", "log(exp(x) + 1)", "log1p(exp(x))", "-log(sigmoid(-x))", "-log(1/(1 + exp(x)))"]
SOFTPLUS += ["-log(1 - sigmoid(x))", "-log(exp(-x)/(1 + exp(-x)))", "-log(1 - 1/(1 + exp(-x)))", "-log1p(-sigmoid(x))"]
SOFTPLUS += ["log(exp(x) + exp(0*x))", "log(2*(1 + exp(x))) - log(2)", "-log((1 + exp(x))^-1)"]
NORMAL = ["log(erfc(-x/sqrt(2))/2)", "log(0.5*erfc(-x/sqrt(2)))", "log((1 + erf(x/sqrt(2)))/2)"]
NORMAL += ["log(0.5 + 0.5*erf(x/sqrt(2)))", "log(1 - erf(-x/sqrt(2)))", "log(1/2 + erf(x/sqrt(2))/2)"]

SOFTPLUS += [
    "log(2 + 2*exp(x)) - log(2)",
    "log(1 + 1/exp(-x))",
    "log(1/3 + exp(x)/3) + log(3)",
    "-log(2/(2 + 2*exp(x)))",
]
NORMAL += ["log(1 - erfc(x/sqrt(2))/2)", "log(2 - erfc(x/sqrt(2)))", "log(1 - (1 + erf(-x/sqrt(2)))/2)"]


@pytest.mark.parametrize(
    ("formula", "x", "slope"),
    [
        ("log(0.3*exp(-x^2/2) + 0.7*exp(-(x - 1)^2/2))", 50, -49),
        ("exp(x)/(1 + exp(x))^2 + 1/(2 + 3*exp(x))", 800, 0),
        ("exp(x)/(1 + exp(x))^2 + 1/(2 + 3*exp(x))", 0, -3 / 25),
        ("log(1e-20 + (1 + erf(x))/2)", -30, 0),  # the guard is not dropped
        ("log(x*exp(x + 1)*x)^2", -1, 0),  # both factors are negative
    ],
)
def test_rewrites_with_constant_factors(formula, x, slope):
    assert_right(sa.gradient(formula)([x]), slope)


@pytest.mark.parametrize("formula", SQUARES)
def test_squared_norms_in_any_spelling(formula):
    assert sa.hessian(formula).dense([0, 0]).tolist() == [[2, 0], [0, 2]]


@pytest.mark.parametrize("formula", SOFTPLUS)
def test_softplus_in_any_spelling(formula):
    points = np.array([[-1000], [-50], [0.3], [50], [1000]])
    assert_right(sa.derivative(formula, degree=0).dense(points) + 1, np.logaddexp(0, points[:, 0]) + 1)
    assert_right(sa.gradient(formula).dense(points), expit(points))
    assert_right(sa.hessian(formula).dense(points)[:, 0], expit(points) * expit(-points))


@pytest.mark.parametrize("formula", NORMAL)
def test_log_of_the_normal_distribution_in_any_spelling(formula):
    for x in (-1e7, -45, -7.1, -7, 0, 3):
        with mpmath.workdps(60):
            ratio = mpmath.npdf(x) / mpmath.ncdf(x)
            slope, bend = float(ratio), float(-ratio * (ratio + x))
        assert_right(sa.gradient(formula)([x]), slope)
        assert_right(sa.hessian(formula).dense([x]), bend)


def test_the_value_outside_the_domain_stays_nan():
    assert np.isnan(sa.derivative("[sqrt(x)^2, log(x*exp(x)), 0*log(x)]", degree=0)([-1])).all()


def test_a_dead_branch_hides_a_value_that_another_output_shows():
    jacobian = sa.jacobian("r = sqrt(x); [where(x > 0, r, x), r]")
    assert jacobian.dense([0]).tolist() == [[1], [np.inf]]


@pytest.mark.parametrize("formula", ["log(sqrt(x^2 + y^2))", "x/y/z/x*y*y", "(x*y + z*z)/hypot(x, z)/sqrt(y^2 + z^2)"])
@pytest.mark.parametrize("degree", [2, 3])
def test_a_change_of_units_only_scales_the_derivative(formula, degree):
    D = sa.derivative(formula, "x y z", degree=degree)
    x, source = np.array([0.7, 1.3, 0.4]), D.code("python")
    for scale in 10.0 ** np.arange(-95, 100, 10):
        np.testing.assert_allclose(D.dense(x * scale) * scale**degree, D.dense(x), rtol=1e-9, atol=1e-12)
        in_code = run_python(source, x * scale) * scale**degree
        assert (np.isclose(in_code, D.dense(x), 1e-9, 1e-12) | ~np.isfinite(in_code)).all()

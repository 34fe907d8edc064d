"""The rewrites before elimination. `tests/derive/test_routes.py` tries them on random programs."""

import mpmath
import numpy as np
import pytest
import scipy.special
import sympy

import schurad as sa
from tests.internals import element_groups
from tests.support import assert_close, run_c, run_python


@pytest.mark.parametrize("n", [4, 3000])
def test_constants_that_differ_between_terms(n):
    k, zeros = np.arange(n), np.zeros(n)
    p, c = 2.0 + 2 * (k % 2), k % 3 * 1.0
    assert sa.hessian(lambda x: np.sum(np.abs(x) ** p), zeros)(zeros).diagonal().tolist() == (2.0 * (p == 2)).tolist()
    for f in (
        lambda x: c * np.sqrt(x),
        lambda x: np.sqrt(c * x),
        lambda x: -c * np.log(x),
        lambda x: c / x + (c * x) ** 0.3,
    ):
        slopes = sa.gradient(lambda x, f=f: np.sum(f(x)), c)(c)
        assert not slopes[c == 0].any() and np.isfinite(slopes).all() and slopes[c != 0].all()
    weights = (1 + k / n) * (-1) ** k
    logistic = sa.gradient(lambda x: np.sum(1 / (weights + np.exp(x))), zeros)
    assert not logistic(zeros + 800)[weights > 0].any()
    assert_close(logistic(zeros + 2), -np.exp(2) / (weights + np.exp(2)) ** 2)
    assert len(element_groups(logistic)) == (2 if n == 3000 else 0)


def test_indicator_variables_leave_a_regression_in_one_group():
    X = np.random.default_rng(0).integers(0, 2, (2000, 8)) * 1.0
    X[:, 0] = 1
    hessian = sa.hessian(lambda w: np.sum(np.cosh((X * w).sum(1))), np.zeros(8))
    assert_close(hessian.dense(np.zeros(8)), X.T @ X)
    assert len(element_groups(hessian)) == 1


@pytest.mark.parametrize("n", [3, 40, 20_000])
def test_log_sum_exp_of_any_length(n):
    x, w = np.linspace(900, 905, n), np.linspace(1, 2, n)
    assert_close(sa.gradient(lambda x: np.log(w @ np.exp(x)), x)(x), scipy.special.softmax(x + np.log(w)))
    value = sa.derivative(lambda x: np.log(np.mean(np.exp(-x))), x, degree=0)(x)
    assert value == pytest.approx(scipy.special.logsumexp(-x) - np.log(n), 1e-14)


def test_a_logarithm_of_each_running_sum():
    x = np.array([-900.0, 800, 801, 3, 1500])
    expected = [np.pad(scipy.special.softmax(x[:k]), (0, 5 - k)) for k in range(1, 6)]
    assert_close(sa.jacobian(lambda x: np.log(np.cumsum(np.exp(x))), x).dense(x), expected)


def test_a_long_recurrence_with_exponentials_keeps_its_range():
    def f(x):
        total = x[0]
        for _ in range(300):
            total = total + 1e-3 * total * np.exp(x[1])
        return np.log(total)

    assert_close(sa.gradient(f, np.ones(2))([2, 5]), [0.5, 300 * scipy.special.expit(5 + np.log(1e-3))])


@pytest.mark.parametrize("guard", [1e-20, 1e-15, 1e-12])
def test_a_small_guard_after_a_bracket_is_kept(guard):
    gradient = sa.gradient(lambda x: x[0] * np.log(1 - (1 - np.exp(-x[1])) + guard), np.ones(2))
    survival = np.exp(-50) + guard  # the function itself loses the first term, which is up to 2% of the sum
    assert gradient([1, 50]) == pytest.approx([np.log(survival), -np.exp(-50) / survival], rel=0.02)


def test_a_mixture_with_variable_weights_in_code(tmp_path):
    hessian = sa.hessian("log(w*exp(-(x - a)^2/2) + (1 - w)*exp(-(x + a)^2/2))", "x w")
    expected = [[-1, 0], [0, -1 / 0.3**2]]
    assert_close(run_python(hessian.code("python"), [60, 0.3], 1), expected)
    assert_close(run_c(hessian.code("c"), tmp_path, [60, 0.3], [1], 4), np.ravel(expected))


def test_closed_forms_have_no_safeguards():
    assert "S = exp(a) + exp(b) + exp(c)" in str(sa.hessian("S = exp(a) + exp(b) + exp(c); log(S)"))
    assert not sa.derivative("hypot(x, y)*x*y^2", degree=3).to_sympy().has(sympy.Piecewise, sympy.Max)


@pytest.mark.parametrize(
    ("formula", "degree"),
    [("r", 1), ("r*(1 + x)", 1), ("r*x", 2), ("r^1.5", 2), ("r*sqrt(x)^3/x", 1), ("r^0.5*x^0.25", 1), ("r^3", 3)],
)
def test_a_derivative_that_does_not_exist_is_not_finite(formula, degree):
    assert not np.isfinite(sa.derivative(f"r = sqrt(x^2 + y^2); {formula}", degree=degree).dense([0, 0])).all()


def test_a_masked_derivative_is_not_differentiated_again():
    jacobian = sa.jacobian("r = hypot(x, y); [r*sin(r)]")
    assert jacobian.dense([0, 0]).tolist() == [[0, 0]]
    assert np.isnan(sa.jacobian(jacobian).dense([0, 0]).diagonal()).all()  # it is 2I, and so 0 would be wrong


def test_drag_at_rest_in_a_large_array():
    v = np.zeros((700, 3))
    jacobian = sa.jacobian(lambda v: (2 + np.linalg.norm(v, axis=1, keepdims=True)) * v, v)
    assert np.array_equal(jacobian.dense(v), 2 * np.eye(2100))
    assert not sa.hessian(lambda v: np.linalg.norm(v) ** 3, v[:5]).dense(v[:5]).any()


@pytest.mark.parametrize("inner", ["sqrt(x)^2", "0*log(x)", "log(tgamma(x))"])
def test_a_comparison_still_sees_nan(inner):
    assert sa.gradient(f"u = {inner}; where(u == u, 2*x, 3*x)")([-0.5]).tolist() == [3]


def test_a_listed_order_keeps_its_counts_and_its_pattern():
    result = sa.gradient_system("hypot(x, y)^2 + log(1 + exp(y*z))").eliminate("reverse").result
    assert result.operations["exp"] == result.operations["hypot"] == 1 and not result.operations["sigmoid"]
    assert result.pattern.toarray()[0, 1]
    assert_close(result.dense([0, 40, 20]), [[2, 0, 0], [0, 2, 1], [0, 1, 0]])
    assert_close(sa.jacobian(result).dense([0, 40, 20]), np.zeros((9, 3)) + 1e-300, 1)


@pytest.mark.parametrize(
    ("name", "x"), [("acot", 0), ("acot", 1e-9), ("cot", np.pi / 2), ("cot", 1.570796), ("sech", 800), ("sech", -400)]
)
def test_reciprocals_where_they_are_smooth(name, x):
    symbol = sympy.Symbol("x", real=True)
    for degree in (1, 2):
        exact = getattr(sympy, name)(symbol).diff(symbol, degree).evalf(30, subs={symbol: sympy.Rational(x)})
        value = sa.derivative(getattr(sympy, name)(symbol), degree=degree).dense([x]).item()
        assert value == pytest.approx(float(exact), 1e-12, 1e-300)


@pytest.mark.parametrize(
    "point", [(1e12, 2), (0.5, 1e15), (99.5, 0.7), (150, 3), (1e9, 2e9), (1e6, -2.5), (-0.5, 3.25)]
)
def test_betaln(point, tmp_path):
    def exact(a, b):
        return mpmath.re(mpmath.loggamma(a) + mpmath.loggamma(b) - mpmath.loggamma(a + b))

    for degree in range(4):
        D = sa.derivative(lambda x: scipy.special.betaln(*x), [1.0, 1.0], degree=degree)
        with mpmath.workdps(90):
            expected = [float(mpmath.diff(exact, point, (degree - sum(k), sum(k)))) for k in np.ndindex(D.shape)]
        np.testing.assert_allclose(np.ravel(D.dense(point)), expected, rtol=1e-12)
    np.testing.assert_allclose(run_c(D.code("c"), tmp_path, point, [], 8), expected, rtol=1e-12)
    np.testing.assert_allclose(run_python(D.code("python"), point).ravel(), expected, rtol=1e-12)


def test_sympys_beta_and_binomial_at_large_arguments():
    n, k = sympy.symbols("n k", real=True)
    assert sa.gradient(sympy.binomial(n, k), [n])([1e12], 2.0) == pytest.approx(1e12 - 0.5, 1e-13)
    assert sa.gradient(sympy.beta(n, k), [n])([1e12], 1.0) == pytest.approx(-1e-24, 1e-13, 0)


@pytest.mark.parametrize(
    "formula", ["hypot(hypot(x, y), z)", "hypot(hypot(hypot(x, p), p), hypot(z, abs(y)))", "hypot(z, sqrt(x^2 + y^2))"]
)
def test_a_norm_within_a_norm(formula):
    hessian = sa.hessian(formula, "x y z")
    assert hessian.dense([0, 0, -2], *[0] * len(hessian.parameters)).tolist() == np.diag([0.5, 0.5, 0]).tolist()


def test_an_even_function_of_an_absolute_value():
    assert sa.hessian("cos(abs(x)) + cosh(abs(y))").dense([0, 0]).tolist() == [[-1, 0], [0, 1]]


def test_drag_in_the_norm_of_a_quadratic_form():
    A = np.array([[2, -1], [-1, 3.0]])
    assert not sa.jacobian(lambda v: np.sqrt(v @ A @ v) * v, np.ones(2)).dense([0, 0]).any()
    assert not np.isfinite(sa.hessian("sqrt(x*x - y*y)^3").dense([1, 1])).any()


@pytest.mark.parametrize(
    ("formula", "slope", "bend"),
    [
        ("max(x, 0) - x + log1p(exp(-abs(x)))", -0.5, 0.25),
        ("abs(x) + log1p(exp(-2*abs(x)))", 0, 1),
        ("(1 + abs(x))*exp(-abs(x))", 0, -1),
        ("q = min(abs(x), 1); q^2/2 + abs(x) - q", 0, 1),
        ("abs(sin(x))^(1 + p)", 0, 2),
        ("sign(x)*log1p(abs(x)) + x^2", 1, 2),
        ("exp(abs(x)) + sign(x)", 0, 1),  # a kink and a step keep the slope 0
    ],
)
def test_functions_of_an_absolute_value_at_zero(formula, slope, bend, either_kernels):
    gradient, hessian = sa.gradient(formula, "x"), sa.hessian(formula, "x")
    p = [1.0] * len(hessian.parameters)
    assert (gradient([0], *p).item(), hessian.dense([0], *p).item()) == pytest.approx((slope, bend))
    assert hessian.check([0.3], *p) and hessian.check([-1.7], *p)


@pytest.mark.parametrize("rows", [5, 3000])
def test_the_logistic_loss_at_its_usual_start(rows):
    X = np.random.default_rng(0).normal(size=(rows, 3))

    def loss(w):
        z = X @ w
        return np.sum(np.maximum(z, 0) - z * (X[:, 0] > 0) + np.log1p(np.exp(-abs(z))))

    assert_close(sa.hessian(loss, np.zeros(3)).dense(np.zeros(3)), X.T @ X / 4)


@pytest.mark.parametrize("x", [300, 5000])
def test_a_weight_of_zero_does_not_set_the_shift(x):
    for formula in ("log(a*exp(x) + exp(y) + exp(z))", "log(2*(a*exp(x) + a*exp(-x)) + exp(y) + exp(z))"):
        assert_close(sa.gradient(formula, "x y z")([x, -444, -445], 0), scipy.special.softmax([-np.inf, 1, 0]))
    assert_close(sa.gradient("log(a*exp(x) + exp(y) + 1)")([0, 1, 0]), [np.e / 2, 0, 0.5])


def test_a_rest_length_of_zero_among_others():
    lengths, v = np.arange(700) % 2 * 1.0, np.zeros((700, 2))
    diagonal = sa.hessian(lambda v: np.sum((np.linalg.norm(v, axis=1) - lengths) ** 2), v)(v).diagonal()
    assert (diagonal.reshape(-1, 2)[lengths == 0] == 2).all()


def test_values_below_the_range_of_a_double():
    gradient, x = sa.gradient("log(0.3*sigmoid(x) + 0.7*sigmoid(y))"), [-742, -741]
    for values in (gradient(x), gradient.dense([x] * 3000)[-1]):
        assert_close(values, scipy.special.softmax(np.log([0.3, 0.7 * np.e])))


def test_curvatures_far_out():
    for x in (1e8, 1e12):
        assert sa.hessian(lambda x: scipy.special.erfcx(x[0]), [1.0]).dense([x]) * x**3 == pytest.approx(2 / np.pi**0.5)
        assert sa.hessian(lambda x: scipy.special.pseudo_huber(1, x[0]), [1.0]).dense([x]) * x**3 == pytest.approx(1)

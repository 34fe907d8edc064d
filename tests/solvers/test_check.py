"""`check` accepts correct derivatives, and finds errors that the tests plant."""

import dataclasses
import doctest
import pickle

import numpy as np
import pytest
import scipy.optimize

import schurad as sa
from schurad.solvers import check
from schurad.tape import operations, rules


@pytest.mark.parametrize("make", [sa.gradient, sa.jacobian, sa.hessian])
@pytest.mark.parametrize(
    ("f", "x"),
    [
        (scipy.optimize.rosen, [1.0, 1.0, 1.0]),
        (scipy.optimize.rosen, np.linspace(-1, 2, 3000)),
        (lambda x: np.exp(x).prod() - 1, [1e-12, 0.0]),
        (lambda x: 1 - np.cos(x[0]), [1e-9, 3.0]),
        (lambda x: np.log(x).sum() + 1e6, [1e-9, 1e9]),
        (lambda x: np.sum(1 / x**6), [3e-10, 4e-10]),
        (lambda x: np.exp(-1e8 * (x[0] - 1) ** 2) + np.sin(1e3 * x[1]), [1.0001, 0.3]),
        (lambda x: 3 * x[0] + np.sqrt(1 - x[1]), [5.0, 0.9999]),
        (lambda x: np.linalg.cholesky(x @ x.T).sum(), [[2.0, 1.0], [1.9, 1.0]]),
        (lambda x: abs(x[0] - 1e-4) * x[1] ** 2, [0.0, 2.0]),
        (lambda x: x**3, 2.0),
    ],
)
def test_right_derivatives_agree(make, f, x):
    report = make(f, x).check(x)
    assert report and report.ok and "Agrees" in str(report), report


def test_arguments_weights_triangles_and_formulas():
    def f(x, a, data, power):
        x *= a  # what the function overwrites must not reach the caller or the next evaluation
        data += 1
        return data * x**power * x[::-1]

    x, args = np.array([1.0, 2.0]), (2.0, np.array([3.0, 4.0]), 3)
    assert sa.hessian(f, x, args=args, lower=True).check(x, [0.5, -2], 1.5, np.ones(2), 3)
    assert sa.jacobian(f, x, args=args).bind(*args).check(x) and x.tolist() == [1, 2] and args[1].tolist() == [3, 4]
    assert "the formula" in str(sa.hessian("p*x^3*y", "x y").check({"x": 1, "y": 2, "p": 3}))


@pytest.mark.parametrize("n", [5, 3000])
@pytest.mark.parametrize("make", [sa.gradient, sa.hessian])
def test_a_changed_closure_is_found_at_its_entry(make, n):
    weights, x = np.ones(n), np.linspace(1, 2, n)
    derivative = make(lambda x: weights @ x**3, x)
    weights[n // 3] = 1.001
    report = derivative.check(x)
    assert not report and report.entry == (n // 3,) and f"∂x[{n // 3}]" in str(report) and "in args" in str(report)
    assert report.estimate == pytest.approx(1.001 * report.value, rel=1e-6)


def test_a_change_that_leaves_the_gradient_alone():
    scale = [1.0]
    hessian = sa.hessian(lambda x: scale[0] * (x @ x), np.zeros(2))
    scale[0] = 1.001
    assert "Disagrees" in str(hessian.check(np.zeros(2)))


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("total", [np.sum, np.cumsum])
def test_every_degree(degree, total):
    scale, x = [1.0], [0.4, 0.9]
    derivative = sa.derivative(lambda x, a: total(np.exp(scale[0] * a * x * x[::-1])), x, degree=degree, args=(1.0,))
    assert derivative.check(x, 2.0) and sa.derivative(derivative.bind(2.0), degree=1).check(x)
    scale[0] = 1.001
    assert not derivative.check(x, 2.0)


def test_derivatives_of_derivatives():
    weighted = sa.hessian(lambda x: x**4 * x[::-1], np.zeros(2))
    assert sa.derivative(weighted, degree=1).check([1, 2], [3, 4]) and sa.jacobian(weighted).check([1, 2], [3, 4])


@pytest.fixture
def plant(monkeypatch):
    """Give a function that changes an operation's derivative rules for the length of one test."""

    def planted(name, **changes):
        operation = operations.BY_NAME[name]
        monkeypatch.setitem(operations.TABLE, operation.code, dataclasses.replace(operation, **changes))
        rules.rules.cache_clear()

    yield planted
    rules.rules.cache_clear()


def test_a_wrong_rule_of_first_order(plant):
    plant("sin", partials=lambda t, v, a: [1001 * t.cos(a) / 1000])
    assert sa.jacobian("[x*y, x + sin(y)]").check([1, 2]).entry == (1, 1)
    assert not sa.jacobian("[x*y, x + sin(y)]").check([1, 2]) and not sa.hessian("x + sin(y)").check([1, 2])


def test_a_wrong_rule_of_second_order(plant):
    plant("sin", second=lambda t, v, a: [-1001 * v / 1000])
    report = sa.hessian("x*y + sin(y)").check([1, 2])
    assert sa.gradient("x*y + sin(y)").check([1, 2]) and not report and report.entry == (1, 1)
    assert "∂²f/∂y∂y" in str(report)


@pytest.mark.parametrize(
    ("derivative", "message"),
    [
        (lambda: sa.gradient("log(x - 1)"), "outside the domain"),
        (lambda: sa.gradient("sqrt(x)"), "Not finite"),
        (lambda: sa.gradient("x^1.5"), "edge of f's domain"),
        (lambda: sa.hessian("abs(x)"), "kink"),
        (lambda: sa.gradient("where(x > 0, x, 0)"), "kink"),
        (lambda: sa.gradient("sign(x)"), "kink"),
    ],
)
def test_points_without_a_derivative(derivative, message):
    report = derivative().check([0.0])
    assert not report and message in str(report), report


def test_after_pickling_it_says_what_it_compared_with():
    report = pickle.loads(pickle.dumps(sa.hessian(lambda x: x.prod() ** 2, np.zeros(2)))).check([1, 2])
    assert report and "f itself is not kept" in str(report)


def test_the_example_in_the_docstring():
    outcome = doctest.testmod(check, extraglobs={"sa": sa})
    assert outcome.attempted and not outcome.failed

"""Degrees other than 1 and 2, and derivatives of derivatives."""

import math

import mpmath
import numpy as np
import pytest
import sympy

import schurad as sa
from tests.support import assert_close, rational_program, run_as_python
from tests.tape.test_operations import FORMULAS, PRECISE


@pytest.mark.parametrize("degree", range(5))
@pytest.mark.parametrize("seed", range(8))
def test_against_sympy(seed, degree):
    vector = seed % 2 == 1
    text, symbols, outputs = rational_program(seed + 20, vector)
    point = {symbol: sympy.Rational(k + 2, 7) for k, symbol in enumerate(symbols)}
    shape = (len(outputs),) * vector + (len(symbols),) * degree
    known = {}

    def exact(index):
        key = (index[0] if vector else 0, *sorted(index[vector:]))
        if key not in known:
            f = outputs[key[0]]
            for k in key[1:]:
                f = f.diff(symbols[k])
            known[key] = f.xreplace(point)
        return known[key]

    expected = [exact(index) for index in np.ndindex(shape)]
    derivative = sa.derivative(text, symbols, degree=degree)
    assert derivative.shape == shape and sympy.flatten(derivative.to_sympy().subs(point)) == expected
    dense = derivative.dense(point)
    assert_close(dense + 1, np.array(expected, float).reshape(shape) + 1)
    if len(shape) != 2:
        assert np.array_equal(derivative(point), dense)
        assert [dense[tuple(index)] for index in derivative.pattern] == derivative.values(point).tolist()


@pytest.mark.parametrize("formula", FORMULAS)
def test_third_derivatives_of_every_operation(formula):
    def f(x, y):
        return run_as_python(formula, {"x": x, "y": y}, PRECISE)

    with mpmath.workdps(40):
        expected = [float(mpmath.diff(f, (0.6, 0.9), (3 - sum(k), sum(k)))) for k in np.ndindex(2, 2, 2)]
    assert_close(sa.derivative(formula, "x y", degree=3)([0.6, 0.9]).ravel() + 1, np.add(expected, 1))


def test_each_symmetric_entry_is_stored_once():
    fourth = sa.derivative("exp(x*y*z)", degree=4)
    assert len({tuple(sorted(index)) for index in fourth.pattern.tolist()}) == len(fourth.pattern) == math.comb(6, 4)
    assert isinstance(fourth.to_sympy(), sympy.NDimArray) and "T[x, x, y, z] = " in str(fourth)


def test_derivatives_of_derivatives():
    text, point = "sin(p*x*y)*y", ([0.3, 0.7], 2.0)
    gradient, hessian, third = (sa.derivative(text, "x y", degree=k) for k in (1, 2, 3))
    assert_close(sa.jacobian(gradient)(*point), hessian(*point))
    assert_close(sa.derivative(hessian, degree=1)(*point), third(*point))
    assert_close(sa.derivative(gradient.bind(2.0), degree=2)(point[0]), third(*point))
    assert_close(sa.jacobian(hessian)(*point), third(*point).reshape(4, 2))
    assert_close(sa.hessian(gradient)(point[0], [2, 3], 2.0), np.tensordot([2, 3], third(*point), 1))
    assert_close(sa.gradient(sa.derivative(text, "x y", degree=0))(*point), gradient(*point))


def test_weights_stay_parameters():
    hessian = sa.hessian("[x^4, x^5]")
    assert sa.derivative(hessian, degree=1)([1], [1, 10]).item() == 24 + 600
    assert sa.jacobian(hessian).rmatvec([1], [2], [1, 10]).item() == 2 * 624
    assert sa.hessian(hessian).dense([1], [3], [1, 10]).item() == 3 * (24 + 1200)


def test_a_large_third_derivative():
    x = np.linspace(0, 1, 5000)
    third = sa.derivative(lambda x: np.sum(np.sin(x) + x**3), x, degree=3)
    assert np.array_equal(third.pattern, np.repeat(np.arange(5000), 3).reshape(-1, 3))
    assert_close(third.values(x), 6 - np.cos(x))


@pytest.mark.parametrize("degree", [-1, 1.5, True, 99])
def test_bad_degrees(degree):
    with pytest.raises(sa.SchuradError, match="degree"):
        sa.derivative("x", degree=degree)

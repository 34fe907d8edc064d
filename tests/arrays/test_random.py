"""Random array formulas against the scalar elimination of the same function in NumPy."""

import numpy as np
import pytest

import schurad as sa
from tests.arrays.printed import assert_form_gives
from tests.arrays.random_formulas import SIZES, RandomFormula
from tests.support import assert_close

ORDERS = ("forward", "reverse", "markowitz")


def close(actual, expected):
    actual = actual.toarray() if hasattr(actual, "toarray") else actual
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-11)


# These seeds take every branch that the first 48 take.
@pytest.mark.parametrize("seed", [*range(12), 13, 18, 19, 21, 22, 25, 26, 33, 34, 35, 36, 38, 42, 44, 45])
def test_every_route_gives_the_scalar_elimination(seed):
    shape = ["", "", "", "n", "", "mn"][seed % 6]
    formula = RandomFormula(seed, shape)
    point, x = formula.point, formula.x
    for make in [sa.jacobian] if shape else [sa.gradient, sa.hessian]:
        derivative = make(formula.text)
        expected = derivative.dense(point)
        for order in ORDERS:
            close(make(formula.function, x, order=order).dense(x), expected)
        close(derivative(point), expected)
        close(derivative.matvec(point, x), expected @ x)
        if shape:
            weights = np.arange(len(expected))
            close(derivative.rmatvec(point, weights), weights @ expected)
        close(make(formula.text, order=ORDERS[seed % 3]).bind(**SIZES)(point), expected)
        assert_form_gives(expected, derivative, formula.text, point, SIZES)


def test_the_check_of_a_form_sees_a_lost_transpose():
    formula, point = "A: [n, n]; x: [n]; f(x) = x'@A@x", {"A": np.arange(16.0).reshape(4, 4), "x": np.ones(4)}
    hessian = sa.hessian(formula)
    assert_close(hessian.dense(point), point["A"] + point["A"].T)
    with pytest.raises(AssertionError):
        assert_form_gives(hessian.dense(point), hessian, formula, point, text="H = A + A")

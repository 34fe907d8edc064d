"""Input that would give zeros which were not meant."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import sympy

import schurad as sa
from tests.support import assert_close

x, y, t = sympy.symbols("x y t", real=True)


@pytest.mark.parametrize(
    "make", [sa.jacobian, sa.hessian, sa.extended_jacobian, lambda *f: sa.derivative(*f, degree=3)]
)
@pytest.mark.parametrize(
    "f",
    [([x, sympy.Eq(x**2, y)],), ("[x, x^2 == y]",), ("e = x == y; e",), ([x**2 == y],), (lambda v: v**2 == 1, [0.0])],
)
def test_an_equation_is_refused(make, f):
    with pytest.raises(sa.SchuradError, match="difference of its two sides"):
        make(*f)


@pytest.mark.parametrize(
    "f", [("x <= y",), (x > y,), (sympy.Ne(x, y),), ((x > 0) & (y > 0),), (lambda v: v[0] < v[1], [0, 1])]
)
def test_a_comparison_is_warned_of_and_refused_as_a_constraint(f):
    with pytest.warns(UserWarning, match="is a comparison") as said:
        assert sa.gradient(*f)([1, 2]).tolist() == [0, 0]
    assert said[0].filename == __file__
    objective = (lambda v: v @ v) if len(f) > 1 else x**2 + y**2
    with pytest.raises(sa.SchuradError, match=r"scipy\(upper=0\)"):
        sa.Problem(objective, [1, 2], f[0])


def test_what_is_meant_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sa.jacobian("[(x == y)*x, where(x < y, 1, 0)]").dense([1, 1]).tolist() == [[1, 0], [0, 0]]
        assert sa.derivative("x == y", degree=0)([1, 1]) == 1
        assert sa.gradient("k*x^2", "x y")([1, 0], 3).tolist() == [6, 0]
        sa.Problem("(x1 - 1)^2", {"x1": 0, "x2": 0}, "x2 - x11", args={"x11": 1})


@pytest.mark.parametrize(
    ("f", "wrt", "meant"),
    [("alpha^2", "alpah", "'alpha'"), ("x*theta", "x Theta", "'theta'"), (x**2, [y], ": x"), (x * y, "X y", "'x'")],
)
def test_a_misspelt_variable(f, wrt, meant):
    with pytest.warns(UserWarning, match=meant):
        sa.hessian(f, wrt)


def test_the_base_of_items_stands_for_them():
    a, A, q = sympy.IndexedBase("a"), sympy.MatrixSymbol("A", 2, 2), sympy.Function("q")
    for wrt in ("a", [sympy.Symbol("a")], a):
        assert sa.gradient(a[10] ** 2 * a[2], wrt)([2, 3]).tolist() == [9, 12]
    assert sa.gradient(A[0, 1] ** 2 * x, "A x")([1, 2, 3, 4, 5]).tolist() == [0, 20, 0, 0, 4]
    assert sa.gradient(q(t) ** 2 + q(t).diff(t), "q").to_sympy() == sympy.Matrix([2 * q(t)])
    for f, wrt in ((q(x) * x, "q x"), (q(t) * q(0), "q"), (q(t).diff(t) ** 2, "q")):
        with pytest.raises(sa.SchuradError, match=r"as in q\(t\)"):
            sa.gradient(f, wrt)


def test_imaginary_parts():
    z = sympy.Symbol("z")
    assert sa.gradient(sympy.im(z**3) + z)([2]).tolist() == [1]
    assert_close(sa.gradient(sympy.im(sympy.sqrt(z)))([-4]), [-0.25])
    with pytest.raises(sa.SchuradError):
        sa.gradient(sympy.im((1 + sympy.I * x) ** y))


def test_lgamma_stays_real_in_symbols():
    gradient = sa.gradient("lgamma(x)^2")
    (entry,) = gradient.to_sympy()
    assert str(gradient) == "g[x] = 2*loggamma(x)*polygamma(0, x)"
    for at in (-0.5, -1.25, 3.5):
        values = entry.subs(x, at), entry.subs(x, sympy.Rational(at)), sa.derivative(entry, degree=0)([at])
        np.testing.assert_allclose([float(value) for value in values], gradient([at])[0], rtol=1e-12)
    assert sa.gradient(sympy.loggamma(x) * y).to_sympy()[1] == sympy.loggamma(x)


def test_powers_and_products_of_matrix_symbols():
    A, a = sympy.MatrixSymbol("A", 3, 3), np.eye(3) + np.arange(9).reshape(3, 3) / 50
    assert_close(sa.gradient(sympy.Trace(A**40), A)(a.ravel()), 40 * np.linalg.matrix_power(a, 39).T.ravel())
    traced = sa.jacobian(lambda a: np.linalg.inv(a @ a.T + np.eye(3)) @ (2 * a * (a @ a)), a)
    f = (A * A.T + sympy.Identity(3)) ** -1 * 2 * sympy.HadamardProduct(A, A * A)
    assert_close(sa.jacobian(f, A).dense(a.ravel()), traced.dense(a))
    with pytest.raises(sa.SchuradError, match="power 1/2"):
        sa.jacobian(sympy.sqrt(A))
    assert_close(
        sa.gradient(sympy.Trace(sympy.sqrt(sympy.MatrixSymbol("B", 2, 2))))([4, 0, 0, 9]), [1 / 4, 0, 0, 1 / 6]
    )
    for p in (sympy.Rational(-3, 2), sympy.Rational(1, 3)):
        power = sa.derivative(sympy.MatrixSymbol("B", 2, 2) ** p, degree=0)([4, 1, 2, 3])
        assert_close(power, scipy.linalg.fractional_matrix_power([[4, 1], [2, 3]], float(p)).ravel())


def test_a_point_is_read_by_its_labels():
    pandas, gradient = pytest.importorskip("pandas"), sa.gradient("x^2*y")
    assert gradient(pandas.Series({"y": 1, "x": 5})).tolist() == gradient(pandas.Series([5, 1])).tolist() == [10, 25]
    assert gradient.dense(pandas.DataFrame({"y": [1, 2], "x": [5, 1]})).tolist() == [[10, 25], [4, 1]]

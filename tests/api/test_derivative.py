"""The members of `Derivative`."""

import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import sympy

import schurad as sa
from tests.support import assert_close, rational_program

x, y, p = sympy.symbols("x y p", real=True)


def test_lower_affects_only_what_is_stored():
    whole, lower = (sa.hessian("x*y + p*y^3", "x y z", lower=flag) for flag in (False, True))
    point, expected = [0, 1, 5], [[0, 1, 0], [1, 12, 0], [0, 0, 0]]
    assert isinstance(whole(point, 2), scipy.sparse.csr_array) and whole.shape == lower.shape == (3, 3)
    assert whole(point, 2).toarray().tolist() == lower.dense(point, 2).tolist() == expected
    assert lower(point, 2).toarray().tolist() == np.tril(expected).tolist()
    assert (whole.values(point, 2).tolist(), lower.values(point, 2).tolist()) == ([1, 1, 12], [1, 12])
    assert lower.matvec(point, [1, 2, 3], 2).tolist() == lower.rmatvec(point, [1, 2, 3], 2).tolist() == [2, 25, 0]
    assert lower.to_sympy() == whole.to_sympy()


def test_the_pattern_does_not_depend_on_the_point():
    hessian = sa.hessian("x^3*y^3")
    assert hessian([0, 0]).nnz == hessian.pattern.nnz == 4
    assert hessian.pattern.dtype == bool and hessian.pattern.has_sorted_indices


def test_gradient():
    gradient = sa.gradient("x*z^2", "x y z")
    assert gradient([1, 2, 3]).tolist() == [9, 0, 6] and gradient.values([1, 2, 3]).tolist() == [9, 6]
    assert gradient.shape == (3,) and gradient.pattern.toarray().tolist() == [True, False, True]
    assert gradient.matvec([1, 2, 3], [1, 1, 1]) == 15 and gradient.rmatvec([1, 2, 3], 2).tolist() == [18, 0, 12]
    assert gradient.to_sympy().shape == (3, 1) and sa.jacobian("x*z^2").shape == (1, 2)
    with pytest.raises(sa.SchuradError, match="Use jacobian"):
        sa.gradient("[x]")


def test_weights_come_first():
    hessian = sa.hessian("[w*x^2, x^3]", "x")
    assert hessian.parameters == ("w_[0]", "w_[1]", "w")
    assert hessian.dense([1], [10, 100], 3).item() == hessian.dense({"x": 1, "w": 3, "w_[0]": 10, "w_[1]": 100}) == 660
    assert hessian.matvec([1], [2], [10, 100], 3) == 1320


def test_bind():
    hessian = sa.hessian("p*x^2 + q*x^3", "x")
    assert hessian.bind(2).parameters == ("q",) and hessian.bind(q=1).parameters == ("p",)
    assert (
        hessian.bind(2).dense([1], 1)
        == hessian.bind(q=1).dense([1], 2)
        == hessian.bind(2).bind(1).dense({"x": 1})
        == 10
    )
    assert hessian.bind(q=1).to_sympy() == sympy.Matrix([2 * p + 6 * x])
    assert hessian.dense([1], 0, 0) == 0
    with pytest.raises(sa.SchuradError, match="'r' is not a parameter"):
        hessian.bind(r=1)


@pytest.mark.parametrize("seed", range(15))
def test_products_and_closed_forms(seed):
    text, symbols, outputs = rational_program(seed, vector=True)
    rng = np.random.default_rng(seed)
    point, v, u = rng.random(len(symbols)), rng.random(len(symbols)), rng.random(len(outputs))
    jacobian, hessian = sa.jacobian(text, symbols), sa.hessian(text, symbols)
    assert_close(1 + jacobian.matvec(point, v), 1 + jacobian(point) @ v)
    assert_close(1 + jacobian.rmatvec(point, u), 1 + u @ jacobian(point))
    assert_close(1 + hessian.matvec(point, v, u), 1 + hessian(point, u) @ v)
    steps, matrix = jacobian.closed_form()
    values = {symbol: sympy.Rational(k + 2, 7) for k, symbol in enumerate(symbols)}
    expected = sympy.Matrix(outputs).jacobian(symbols).xreplace(values)
    for symbol, expression in steps:
        values[symbol] = expression.xreplace(values)
    assert matrix.xreplace(values) == expected


def test_closed_forms_keep_the_users_names_and_avoid_them():
    steps, matrix = sa.hessian("mu = exp(t1*x); sin(mu)", "x").closed_form()
    assert str(steps[0][0]) == "mu" and "t1" not in [str(symbol) for symbol, _ in steps]
    assert sympy.Symbol("mu", real=True) in matrix.free_symbols


def test_operations_are_those_of_the_program():
    assert sa.gradient("x*y*z").operations == {"mul": 3}
    assert sa.gradient("sqrt(2)*pi*sin(x)").operations == {"cos": 1, "mul": 1}


def test_results_are_independent_of_each_other_and_of_the_inputs():
    hessian, point = sa.hessian("x^3*y"), np.array([1.0, 2.0, 0.0])
    for _ in range(500):
        first = hessian(point[:2])
        first.data[:], first.indices[:], first.indptr[:] = 0, 0, 0
        hessian.pattern.indices[:] = 0
    assert hessian(point[:2]).toarray().tolist() == [[12, 3], [3, 0]]
    assert hessian.values(point[:2], out=point) is point and point.tolist() == [12, 3, 3]
    strided = np.zeros(6)
    hessian.values([1, 2], out=strided[::2])
    assert strided.tolist() == [12, 0, 3, 0, 3, 0]


def test_an_object_in_args_may_not_change():
    data = types.SimpleNamespace(k=2.0, inner=types.SimpleNamespace(w=np.ones(2)))
    data.itself = data
    gradient = sa.gradient(lambda x, d: setattr(d, "calls", 1) or d.k * d.inner.w @ x**2, np.ones(2), args=(data,))
    assert gradient([1, 1], data).tolist() == [4, 4]
    data.inner.w[0] = 5
    with pytest.raises(sa.SchuradError, match="d was fixed"):
        gradient([1, 1], data)


def test_calls_from_several_threads():
    hessian = sa.hessian(lambda x: np.sum(np.sin(x[1:] * x[:-1])), np.zeros(20_000))
    points = np.random.default_rng(0).random((40, 20_000))
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(hessian.values, points))
    assert np.array_equal(together, [hessian.values(point) for point in points])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d([1, 2, 3], 1), r"shape \(2,\) \(x, y\)"),
        (lambda d: d([1, 2]), r"Expected 1 argument after x \(p\)"),
        (lambda d: d([[1, 2]] * 3, 1), "use dense"),
        (lambda d: d([1, 2j], 1), "complex"),
        (lambda d: d(["1", "2"], 1), "real number"),
        (lambda d: d([1, None], 1), "real number"),
        (lambda d: d([1, 2], [1, 2]), "p must be one number"),
        (lambda d: d({"x": 1, "p": 2}), "No value is given for y"),
        (lambda d: d({"x": 1, "Y": 2, "p": 2}), "Did you mean 'y'"),
        (lambda d: d.values([1, 2], 1, out=np.zeros(1)), "out must be"),
        (lambda d: d.matvec([1, 2], [1], 1), "v must have shape"),
    ],
)
def test_bad_points(call, message):
    with pytest.raises(sa.SchuradError, match=message):
        call(sa.hessian("p*x*y", "x y"))


def test_small_problems_load_no_compiler_and_no_sympy():
    script = (
        "import sys, schurad; schurad.hessian('u = x*y; u*sin(u)').dense([1, 2]);"
        "schurad.hessian(lambda x: (x**3).sum(), [0] * 20).dense([1] * 20);"
        "print([name for name in ('numba', 'llvmlite', 'sympy', 'scipy') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"

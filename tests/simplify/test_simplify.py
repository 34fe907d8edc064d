"""A simplified program has fewer operations, and is exactly the same function."""

import random

import numpy as np
import pytest
import sympy

import schurad as sa
from benchmarks.formulas import FORMULAS, PEERS
from benchmarks.suites.closed_forms import emitted_operations
from schurad.derive import simplification as search
from schurad.readers import read_function
from schurad.simplify.circuit import P, Q
from schurad.simplify.confirm import are_equal
from tests.support import assert_close, rational_program, run_as_python, run_python


@pytest.fixture
def short_search(monkeypatch):
    monkeypatch.setattr(search, "SEARCH_PRODUCTS", 500_000)
    monkeypatch.setattr(search, "SEARCH_REWRITES", 300_000)


@pytest.mark.parametrize("seed", [*range(20), 31, 40, 57, 58])  # these take every branch that the first 60 take
def test_exactly_the_same_over_the_rationals(seed, short_search):
    text, symbols, outputs = rational_program(seed, vector=True)
    text = text.rpartition("\n")[0] + "\n" + text.rpartition("\n")[2].strip("[]").replace(",", " *")
    rng = random.Random(seed)
    point = {symbol: sympy.Rational(rng.randint(1, 99), 37) for symbol in symbols}
    expected = sympy.hessian(sympy.Mul(*outputs), symbols).xreplace(point)
    results = [sa.hessian(text, symbols, order=order) for order in ("best", "auto", "reverse")]
    assert all(result.to_sympy().xreplace(point) == expected for result in results)
    assert sorted(counts := [result.operations.total() for result in results]) == counts


@pytest.mark.parametrize("name", FORMULAS)
def test_fewer_operations_than_the_peers(name, short_search):
    plain, rng = sa.hessian(*FORMULAS[name], order="reverse"), np.random.default_rng(0)
    x, args = rng.uniform(0.5, 1, len(plain.variables)), rng.uniform(0.5, 1, len(plain.parameters))
    if name in ("mean_ratio", "neo_hookean"):  # a positive volume
        x, args = x / 9 + np.eye(4, 3, -1).ravel(), args / 9 + np.pad(np.eye(3).ravel(), 1)[: len(args)]
    for order in ("auto", "best"):
        hessian = sa.hessian(*FORMULAS[name], order=order)
        assert emitted_operations(hessian.code("python")) == hessian.operations.total()
        shift = 2 * hessian.operations["fixed_max"]  # the peers' exponentials overflow
        assert hessian.operations.total() - shift < min(filter(None, PEERS[name]))
        assert_close(run_python(hessian.code("python"), x, *args), plain.dense(x, *args))


def test_an_undefined_value_never_stands_in_for_an_equal_one():
    assert sa.gradient("where(x == 0, x*y*z, x*x*y/x)")([0, 2, 3]).tolist() == [6, 0, 0]


@pytest.mark.parametrize("order", ["auto", "best"])
def test_a_users_difference_is_never_multiplied_out(order, short_search):
    x = np.array([1e15 + 1, 1e15, 0.1])
    hessian = sa.hessian("(a - b)^3*c + a*c^2 + b*c^2", order=order).dense(x)
    np.testing.assert_allclose(hessian[:2], [[0.6, -0.6, 3.2], [-0.6, 0.6, -2.8]], rtol=1e-14)


@pytest.mark.parametrize("order", ["auto", "best"])
@pytest.mark.parametrize("literal", [P * Q, P * Q + 1, 3 * P * Q - 2])
def test_literals_that_the_primes_cannot_tell_apart(literal, order, short_search):
    hessian = sa.hessian(f"{literal}*x^3 + y^3 + (x*z)^2*{P}*{Q} - 2*z^3", order=order).dense([1, 1, 0])
    np.testing.assert_allclose(hessian.diagonal(), [6.0 * literal, 6, 2.0 * P * Q], rtol=1e-15)


def test_a_wrong_simplification_is_not_confirmed():
    def program(text):
        return read_function(text, "x y", ()).program

    original = program("[sin(x*y + x)/y, 0.1*x^3]")
    assert are_equal(original, program("[(1/y)*sin(x*(1 + y)), x*x*x/10]"))
    assert not are_equal(original, program("[cos(x*y + x)/y, 0.1*x^3]"))
    assert not are_equal(original, program(f"[sin(x*y + x)/y, (0.1 + {P * Q})*x^3]"))


@pytest.mark.parametrize("order", ["auto", "best"])
@pytest.mark.parametrize("formula", ["atan(x/y)", "atan(x*y^-1 + 0*x)", "log(1 + (x/y)^2)", "atan(2*(x/y)) + x*y^3"])
def test_no_entry_is_replaced_by_an_equal_one_that_cancels(formula, order, short_search):
    x, y = symbols = sympy.symbols("x y", real=True)
    point = {x: sympy.Rational(13, 10), y: sympy.Rational(1, 10**12)}
    exact = run_as_python(formula, {"x": x, "y": y}, vars(sympy).copy()).diff(x, 2).xreplace(point)
    assert sa.hessian(formula, symbols, order=order).dense([1.3, 1e-12])[0, 0] == pytest.approx(float(exact), 1e-12, 0)

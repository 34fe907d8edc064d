"""Printed forms are in the user's own quantities."""

import pytest
import sympy

import schurad as sa

SOFTMAX = "S = exp(z1) + exp(z2) + exp(z3); p1 = exp(z1)/S; p2 = exp(z2)/S; p3 = exp(z3)/S; -log(p1)"
WEIBULL = "z = (t/lambda)^k; d*(log(k) - log(lambda) + (k - 1)*log(t/lambda)) - z"


@pytest.mark.parametrize(
    ("formula", "wrt", "line"),
    [
        ("p = 1/(1 + exp(-eta)); -(y*log(p) + (1 - y)*log(1 - p))", "eta", "H[eta, eta] = p*(1 - p)"),
        (SOFTMAX, None, "H[z1, z2] = -p1*p2"),
        (WEIBULL, "lambda k", "H[lambda, lambda] = k*(d - z*(k + 1))/lambda**2"),
        ("((r*cos(t))^2 + (r*sin(t))^2)/2", None, "H[r, r] = 1"),
        ("l*(cos(q1)*sin(q2) + sin(q1)*cos(q2))", "q1 q2", "-l*sin(q1 + q2)"),
        ("-log_ndtr(z)", None, "t1 = sqrt(2)*exp(-z**2/2)/(2*sqrt(pi)*ndtr(z))\n\nH[z, z] = t1*(t1 + z)"),
        ("-log_ndtr(z)", None, "t1 = sqrt(2)*exp(-z**2/2)/(2*sqrt(pi)*ndtr(z))\n\nH[z, z] = t1*(t1 + z)"),
        ("V: function; V(r)^2/2", None, "H[r, r] = V(r)*V''(r) + V'(r)**2"),
    ],
)
def test_wanted_forms(formula, wrt, line):
    assert line in str(sa.hessian(formula, wrt))


def test_the_slope_of_log_abs_is_a_plain_quotient():
    assert str(sa.gradient("log(abs(t))")) == "g[t] = 1/t"


def test_primes_are_typeset_and_read_back():
    assert r"V'{\left(r\right)}" in sa.gradient("V: function; V(r)").latex()
    assert str(sa.gradient("V: function; V'(r)")) == "g[r] = V''(r)"
    assert "diag(V''(x))" in str(sa.hessian("V: function; x: [n]; sum(V(x))"))


def test_an_undefined_function_has_no_numbers():
    with pytest.raises(sa.SchuradError, match="definition of V"):
        sa.gradient("V: function; V(r)")([1])
    with pytest.raises(sa.SchuradError, match="W"):
        sa.gradient("V: function; W(r)")


def test_results_come_in_the_users_symbols():
    x, y = sympy.symbols("x y")
    H = sa.hessian("u = x*y; u*sin(u)")
    expected = sympy.hessian(x * y * sympy.sin(x * y), [x, y])
    assert (H.to_sympy(symbols=[x, y]) - expected).expand().is_zero_matrix
    steps, matrix = H.closed_form(symbols=(x, y))
    assert (matrix.subs(steps[::-1]) - expected).expand().is_zero_matrix
    with pytest.raises(sa.SchuradError, match="lists SymPy symbols"):
        H.to_sympy(symbols="x y")

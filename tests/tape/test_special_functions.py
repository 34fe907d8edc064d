"""The functions of statistics, against mpmath."""

import mpmath
import numpy as np
import pytest
import scipy.special
import sympy

import schurad as sa
from tests.support import run_python

ORACLES = {
    "digamma": mpmath.digamma,
    "trigamma": lambda x: mpmath.psi(1, x),
    "ndtr": mpmath.ncdf,
    "log_ndtr": lambda x: mpmath.log(mpmath.ncdf(x)),
    "ndtri": lambda p: mpmath.sqrt(2) * mpmath.erfinv(2 * p - 1),
    **{f"{kind}{n}": lambda x, k=kind, n=n: getattr(mpmath, f"bessel{k}")(n, x) for kind in "jyik" for n in (0, 1)},
    "i0e": lambda x: mpmath.besseli(0, x) * mpmath.exp(-x),
    "i1e": lambda x: mpmath.besseli(1, x) * mpmath.exp(-x),
}
POINTS = {"ndtri": [1e-9, 0.3, 0.99], "ndtr": [-9.0, 0.3, 2.0], "log_ndtr": [-12.0, 0.3, 4.0]}


@pytest.mark.parametrize("name", ORACLES)
def test_text_numpy_code_and_sympy_agree_with_mpmath(name):
    function = getattr(scipy.special, name, lambda x: scipy.special.polygamma(1, x))
    text = sa.derivative(f"{name}(x)", degree=(0, 1, 2))
    traced = sa.derivative(lambda x: function(x[0]), [0.3], degree=(0, 1, 2))
    curvature = text.to_sympy()[2][0]
    for x in POINTS.get(name, [0.01, 1.7, 27.0]):
        with mpmath.workdps(20):
            expected = [float(d) for d in mpmath.diffs(ORACLES[name], mpmath.mpf(x), 2)]
        for results in text.dense([x]), traced.dense([x]), run_python(text.code("python"), [x]):
            np.testing.assert_allclose(np.concatenate(results, axis=None), expected, rtol=1e-9)
        assert float(curvature.evalf(subs={sympy.Symbol("x", real=True): x})) == pytest.approx(expected[2], rel=1e-9)


@pytest.mark.parametrize(("name", "expected"), [("j0", [1, 0, -0.5]), ("j1", [0, 0.5, 0]), ("i0", [1, 0, 0.5])])
def test_bessel_functions_are_smooth_at_zero(name, expected):
    assert np.concatenate(sa.derivative(f"{name}(x)", degree=(0, 1, 2)).dense([0]), axis=None).tolist() == expected


@pytest.mark.parametrize("name", ["beta", "betaln"])
def test_the_beta_function(name):
    def oracle(a, b):
        return mpmath.beta(a, b) if name == "beta" else mpmath.log(mpmath.beta(a, b))

    expected = [[float(mpmath.diff(oracle, (0.7, 3.5), (2 - i - j, i + j))) for j in (0, 1)] for i in (0, 1)]
    for H in sa.hessian(f"{name}(alpha, beta)"), sa.hessian(lambda x: getattr(scipy.special, name)(*x), np.ones(2)):
        np.testing.assert_allclose(H.dense([0.7, 3.5]), expected, rtol=1e-11)


def test_new_function_names_stay_free_as_variables():
    assert sa.gradient("beta*k0*j1^2*rotation*function").variables == ("beta", "function", "j1", "k0", "rotation")

"""Every row of docs/functions.md against plain NumPy: values, shapes, truth values, shared memory and slopes."""

import itertools

import mpmath
import numpy as np
import pytest
import scipy.special

import schurad as sa
from schurad.readers import read_function
from schurad.readers.tracing.reductions import FOLDS
from schurad.readers.tracing.registry import FUNCTIONS, UFUNC_METHODS, UFUNCS, numpy_function
from schurad.readers.tracing.values import METHODS
from schurad.tape.singular_values import written_out
from schurad.tape.tape import VARIABLES
from schurad.tape.walk import Walk
from tests.readers.tracing import cases as numpy_cases
from tests.readers.tracing import random_calls
from tests.readers.tracing.cases import CASES, METHOD_CASES, UFUNC_CASES, C, by_name, grown, ufunc
from tests.support import assert_close

# test_dense_linalg.py, test_branches.py, test_complex.py and test_scipy.py have those that are left out here.
ON_TAPE = FUNCTIONS.keys() - {"linalg.eigh", "linalg.pinv", "fft.fft", "fft.ifft", "fft.rfft", *numpy_cases.BRANCHING}
FORMULAS = UFUNCS.keys() - by_name(numpy_cases.SPECIAL_ARGUMENTS).keys() - {"wofz"}
POINTS = np.array([[0.31, -1.23, 0.82, 1.94, -0.43, 1.12], [1.37, 0.59, -0.71, 0.23, 1.73, -1.41]])
SPECIAL = [0.0, -0.0, 0.1, 0.5, 1.0, -1.0, 1.5, -2.5, 3.0, -0.3, 40.0, -40.0, 1e-12, np.inf, -np.inf, np.nan]


def values(f, points):
    program = Walk(written_out(read_function(f, np.zeros_like(points[0]), ()).program))
    return np.array([program.evaluate({VARIABLES: point}) for point in points], float)


def differences(f, point):
    return np.array([f(point + step) - f(point - step) for step in 1e-6 * np.eye(len(point))]).T / 2e-6


def agrees(case, function):
    kinds = []

    def f(x):
        x = x.copy()
        results = case(function, x, x.reshape(2, 3), np.outer(x[:3], x[3:]) + C)
        results = results if type(results) is tuple else (results,)
        kinds.append([(np.shape(a), np.result_type(a).kind == "b", np.may_share_memory(a, x)) for a in results])
        return np.concatenate([1.0 * np.ravel(a) for a in results])

    with np.errstate(all="ignore"):
        expected = np.array([f(point) for point in POINTS])
        np.testing.assert_allclose(values(f, POINTS), expected, rtol=1e-11, atol=1e-13)
        assert kinds[-1] == kinds[0] and len(kinds) == 3
        jacobian = sa.jacobian(f, np.zeros(6), order="forward")
        for point, defined in zip(POINTS, np.isfinite(expected), strict=True):
            actual, slopes = jacobian.dense(point)[defined], differences(f, point)[defined]
            np.testing.assert_allclose(actual, slopes, rtol=1e-6, atol=1e-7 * max(1, abs(slopes).max(initial=0)))
    assert np.isfinite(expected).any()


@pytest.mark.parametrize("name", sorted(ON_TAPE))
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_functions(name):
    agrees(by_name(CASES)[name], numpy_function(name) or pytest.skip("this NumPy lacks it"))


def elementwise(f, x, m, s):
    operands = [(x,), (x[0] / 2,)] if f.nin == 1 else [(x, x[::-1]), (x[:2, None], [0.7, 2.0]), (1.3, x[0]), (x, 3)]
    results = [f(*arguments) for arguments in operands]
    return tuple(itertools.chain(*results) if f.nout > 1 else results)


@pytest.mark.parametrize("name", sorted(FORMULAS))
def test_ufuncs(name):
    agrees(by_name(UFUNC_CASES).get(name, elementwise), ufunc(name) or pytest.skip("this NumPy lacks it"))


@pytest.mark.parametrize("name", sorted(FORMULAS - by_name(UFUNC_CASES).keys()))
def test_ufuncs_at_special_values(name):
    function = ufunc(name)
    points = np.array(list(itertools.product(SPECIAL, repeat=function.nin)))
    if not hasattr(np, name):  # SciPy's have conventions of their own at infinities and at poles
        poles = (points <= 0) & (points == np.floor(points)) & (name in ("beta", "betaln", "psi", "gamma"))
        undefined = np.isnan(points) & (name == "pseudo_huber")
        points = points[~(np.isinf(points) | poles | undefined).any(axis=1)]
    with np.errstate(all="ignore"):
        expected = np.reshape(function(*points.T), (function.nout, -1)).T
    actual = values(lambda x: function(*x), points)
    wrong = ~np.isclose(actual, expected, rtol=2e-12, atol=2e-15 * (name in ("betaln", "kl_div")), equal_nan=True)
    assert not wrong.any(), np.hstack([points, actual, expected])[wrong.any(axis=1)]


@pytest.mark.parametrize(("name", "method"), list(itertools.product(FOLDS, UFUNC_METHODS)))
def test_methods_of_ufuncs(name, method):
    agrees(METHOD_CASES[method], getattr(getattr(np, name), method))


@pytest.mark.parametrize(
    "name", [*(name for name in METHODS if name not in (*numpy_cases.BRANCHING, "choose")), "clip"]
)
def test_methods_of_arrays(name):
    given = {"clip": (0, 1), "dot": (C,), "repeat": (2,), "swapaxes": (0, 1), "take": ([1, 4],), "put": (1, 2.0)}

    def case(_, x, m, s):
        result = getattr(m, name)(*given.get(name, ()))
        return m if result is None else result

    agrees(case, None)


def test_random_calls():
    outcomes = {
        (call, seed): random_calls.difference(call, (number, seed))
        for number, call in enumerate(random_calls.CALLS)
        for seed in range(3)
    }
    assert {key: outcome for key, outcome in outcomes.items() if outcome} == {}
    assert list(outcomes.values()).count("") > len(outcomes) / 2  # the other calls are errors


def test_the_page_lists_what_is_followed():
    assert numpy_cases.PAGE.read_text("utf-8") == numpy_cases.page_with_catalogue(), (
        "run python -m tests.readers.tracing.cases"
    )
    assert by_name(CASES).keys() == ON_TAPE


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.linalg.det(grown(x, 5)),
        lambda x: np.linalg.solve(grown(x, 4), x[:4]).sum(),
        lambda x: np.linalg.cholesky(np.outer(x, x)[:3, :3] + np.eye(3)).sum(),
        lambda x: np.sort(x).cumprod().sum() + np.interp(x, [0, 1, 2], x[:3] ** 2).sum() + (x % x[0]).prod(),
    ],
)
def test_hessians_through_exchanges(f):
    hessian, gradient = sa.hessian(f, np.zeros(6)), sa.gradient(f, np.zeros(6))
    for point in POINTS:
        assert_close(hessian(point), differences(gradient, point), 1e-6)


def test_the_determinant_of_a_singular_matrix_has_its_cofactors_for_slopes():
    gradient = sa.gradient(np.linalg.det, np.zeros((3, 3)))
    assert gradient([[0, 1, 2], [0, 3, 4], [0, 5, 7]]).tolist() == [1, 0, 0, 3, 0, 0, -2, 0, 0]


@pytest.mark.parametrize(
    ("function", "precise", "points"),
    [
        (scipy.special.log_ndtr, lambda x: mpmath.log(mpmath.ncdf(x)), [-300, -8, 0, 0.5, 9]),
        (scipy.special.exprel, lambda x: mpmath.hyp1f1(1, 2, x), [0, 1e-9, 0.49, 0.51, -30]),
        (np.sinc, mpmath.sincpi, [1e-9, 0.31, 0.32, 2.2]),
        (scipy.special.digamma, mpmath.digamma, [1e-3, 2.0, -1.4]),
        (scipy.special.log_expit, lambda x: -mpmath.log1p(mpmath.exp(-x)), [-50, 0, 50]),
        (
            lambda x: scipy.special.boxcox(3.0, x),
            lambda x: mpmath.log(3) * mpmath.hyp1f1(1, 2, x * mpmath.log(3)),
            [0, 2],
        ),
    ],
)
def test_tails_and_removable_singularities(function, precise, points):
    gradient, hessian = sa.gradient(function, 0.0), sa.hessian(function, 0.0)
    for x in points:
        with mpmath.workdps(60):
            expected = [float(mpmath.diff(precise, x, k)) for k in (1, 2)]
        np.testing.assert_allclose([gradient(x)[0], hessian.dense(x)[0, 0]], expected, rtol=1e-12)


def test_smooth_points_that_a_plain_formula_would_miss():
    assert sa.hessian(np.hypot.reduce, np.ones(3)).dense([0, 0, 2]).tolist() == np.diag([0.5, 0.5, 0]).tolist()
    for size in (1e-200, 1e200):
        assert sa.gradient(np.hypot.reduce, np.ones(3))([0, 3 * size, 4 * size]) == pytest.approx([0, 0.6, 0.8])
    assert sa.hessian(lambda x: scipy.special.boxcox(x, 2.0), 1.0).dense(0).item() == 1


def test_xlogy_at_zero():
    gradient = sa.gradient(lambda x: scipy.special.xlogy(x[0], x[1]), np.zeros(2))
    assert gradient([0, 2]).tolist() == [np.log(2), 0]
    counts = np.resize([0.0, 2.0], 3000)
    hessian = sa.hessian(lambda p: scipy.special.xlogy(counts, p).sum(), counts)
    assert hessian(counts).diagonal().tolist() == [0, -0.5] * 1500

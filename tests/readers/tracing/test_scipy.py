"""SciPy's distributions, special functions, distances and splines, against differences of SciPy itself and mpmath."""

import pickle

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.special
from scipy import integrate, interpolate, stats
from scipy.spatial import distance

import schurad as sa
from tests.readers.tracing.cases import SPECIAL_ARGUMENTS, by_name
from tests.readers.tracing.finite_differences import assert_right_at
from tests.support import assert_close

CONTINUOUS = {
    **dict.fromkeys("norm expon logistic laplace cauchy gumbel_r uniform rayleigh halfnorm".split(), ()),
    **dict.fromkeys("gamma lognorm weibull_min t chi2 invgamma pareto".split(), (2.3,)),
    **dict.fromkeys("genextreme genpareto skewnorm".split(), (0.0,)),  # for which SciPy has a special case
    **{"beta": (2.3, 1.4), "f": (5.0, 7.0), "truncnorm": (-0.5, 2.0), "triang": (0.4,)},
}
DISCRETE = {"poisson": (2.3,), "binom": (7, 0.3), "nbinom": (3.5, 0.4), "bernoulli": (0.3,), "geom": (0.3,)}
POINTS = np.random.default_rng(0).normal(size=(4, 2))
KNOTS = np.linspace(0, 3, 8)
VALUES = np.sin(KNOTS)
SURFACE = interpolate.RectBivariateSpline(KNOTS, KNOTS, np.cos(np.outer(KNOTS, VALUES)))


def with_variables(arguments, x):
    """Put the items of x in the places of the floats."""
    items = iter(x)
    return [next(items) if isinstance(value, float) else value for value in arguments]


def floats_of(arguments):
    return np.array([value for value in arguments if isinstance(value, float)])


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_distributions(name):
    family, start = getattr(stats, name), np.array([*CONTINUOUS[name], 0.2, 1.3])
    x = family.ppf([0.2, 0.7], *start)

    def f(p):
        methods = [family.logpdf, family.cdf, family.logsf]
        frozen = family(*p[:-2], loc=p[-2], scale=p[-1])
        return np.hstack([*(method(x, *p) for method in methods), frozen.pdf(x[0]), family.nnlf(p, x)])

    assert_right_at(f, start, start * 1.01 + 0.01)
    assert_right_at(lambda x: family(*start).sf(x) * family.logcdf(x, *start), x, x + 0.05)


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_distributions(name):
    family, start, k = getattr(stats, name), floats_of(DISCRETE[name]), np.array([0, 1, 3])

    def f(p):
        shapes = with_variables(DISCRETE[name], p)
        return np.hstack(
            [family.logpmf(1, *shapes), family(*shapes).pmf(k), family.cdf(k, *shapes), family.sf(k, *shapes)]
        )

    assert_right_at(f, start, start * 1.2)


def test_a_likelihood_is_no_branch_and_knows_the_support():
    data = np.array([0.5, 2.0])
    g = sa.gradient(lambda p, x: stats.gamma.logpdf(x, p[0], scale=p[1]).sum(), np.zeros(2), args=(data,))
    g = pickle.loads(pickle.dumps(g))
    assert_close(g([1, 1], data), [2 * np.euler_gamma, 0.5])
    assert np.isnan(g([1, -1], data)).all() and np.isnan(g([-1, 1], data)).all()
    J = sa.jacobian(lambda p: stats.expon.cdf([-1, 1, np.inf], scale=p[0]), np.ones(1))
    assert_close(J.dense([1]), [[0], [-np.exp(-1)], [0]])


def test_a_density_on_a_grid_with_the_edges_of_its_support():
    grid = np.linspace(0, 1, 4)
    assert_right_at(lambda p: stats.gamma.pdf(grid, p[0], scale=p[1]) + stats.beta.pdf(grid, *p), [2.5, 1.4], [3, 2.5])


def test_a_radial_basis_function_at_its_centre():
    H = sa.hessian(lambda x: np.exp(-(distance.cdist([x], [[0, 0]])[0, 0] ** 2)), np.zeros(2))
    assert_close(H.dense([0, 0]), -2 * np.eye(2))


def test_an_integration_with_adaptive_steps():
    g = sa.gradient(lambda x: integrate.solve_ivp(lambda t, y: -x[0] * y, (0, 2), x[1:], rtol=1e-8).y[0, -1], [0.7, 1])
    assert_close(g([0.5, 3]), np.exp(-1) * np.array([-6, 1]), 1e-4)


def test_a_truncated_normal_with_an_infinite_limit():
    def f(p):
        return stats.truncnorm.logpdf([0.3, 2], -p[0] / p[1], (np.inf - p[0]) / p[1], *p)

    assert_right_at(f, [0.5, 1.2], [-0.4, 0.8])


def test_the_multivariate_normal():
    frozen = stats.multivariate_normal([0, 1], [[2, 0.5], [0.5, 1]])

    def f(p):
        cov = [[p[2], p[3]], [p[3], 1]]
        inside = stats.multivariate_normal(mean=p[:2], cov=p[2]).pdf(POINTS[0])
        return np.hstack([stats.multivariate_normal.logpdf(POINTS, p[:2], cov), inside, frozen.logpdf(p[:2])])

    assert_right_at(f, [0.1, 0.2, 1.5, 0.3], [-1, 0.5, 0.7, -0.4])


@pytest.mark.parametrize("name", by_name(SPECIAL_ARGUMENTS))
def test_special_functions(name):
    function = getattr(scipy.special._ufuncs, name, getattr(np, name, None)) or pytest.skip("this SciPy lacks it")
    arguments = by_name(SPECIAL_ARGUMENTS)[name]
    start = floats_of(arguments)
    assert_right_at(lambda x: function(*with_variables(arguments, x)) * x[0], start, start * 0.7)


def _student(nu, t):
    return mpmath.betainc(nu / 2, 0.5, 0, nu / (nu + t * t), regularized=True) / 2


EXACT = {
    "gammainc": lambda a, x: mpmath.gammainc(a, 0, x, regularized=True),
    "gammaincc": lambda a, x: mpmath.gammainc(a, x, mpmath.inf, regularized=True),
    "betainc": lambda a, b, x: mpmath.betainc(a, b, 0, x, regularized=True),
    "stdtr": _student,
}


@pytest.mark.parametrize(
    ("name", "point"),
    [
        *(("gammainc", point) for point in ([0.01, 0.5], [500, 480], [30, 1e-3])),
        *(("gammaincc", point) for point in ([0.01, 1e-5], [2, 200])),
        *(("betainc", point) for point in ([0.05, 0.1, 0.9], [300, 200, 0.55], [2, 1000, 1e-6])),
        *(("stdtr", point) for point in ([0.5, -1000], [200, -0.1], [4, -30])),
    ],
)
def test_derivatives_in_the_shapes_of_incomplete_functions(name, point):
    _, gradient, hessian = sa.derivative(lambda x: getattr(scipy.special, name)(*x), point, degree=(0, 1, 2)).dense(
        point
    )
    with mpmath.workdps(40):
        exact = [float(mpmath.diff(EXACT[name], point, (k, *[0] * (len(point) - 1)))) for k in (1, 2)]
    np.testing.assert_allclose([gradient[0], hessian[0, 0]], exact, rtol=1e-7)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: scipy.special.lambertw(x[0]).real + scipy.special.lambertw(-x[1] / 9, -1).real,
        lambda x: np.hstack([getattr(scipy.special, name)(1.5, x) for name in ("jv", "yv", "iv", "kv", "ive", "kve")]),
        lambda x: scipy.special.factorial(x) * stats.norm(*x).entropy(),
        lambda x: scipy.signal.lfilter([1, x[0]], [2, x[1], 0.1], VALUES * x[0]),
        lambda x: scipy.linalg.toeplitz([x[0], 1, 2], [0, x[1] ** 2]) * scipy.linalg.toeplitz(x)[0],
        lambda x: scipy.linalg.solve_banded((1, 0), np.array([[2, x[0], 3], [x[1], 1, 0]]), VALUES[1:4]),
        lambda x: scipy.linalg.solveh_banded(np.array([[0, x[0], 1], [3, 4, x[1] + 3]]), VALUES[1:4]),
        lambda x: np.multiply(*scipy.special.logsumexp([x, x**2], 0, b=[[1], [-2]], return_sign=True)),
        lambda x: scipy.signal.fftconvolve(x**2, VALUES[:4] * x[0], "same") * scipy.signal.convolve(x, x, "valid"),
        lambda x: np.fmax.accumulate(np.append(np.nan, x**2))[1:] * np.fmin.reduce([x[0], np.nan]),
    ],
)
def test_further_functions(f):
    assert_right_at(f, [0.6, 1.3], [1.1, 0.4])


@pytest.mark.parametrize(
    "options",
    [
        *({"metric": name} for name in "euclidean sqeuclidean cityblock chebyshev cosine braycurtis canberra".split()),
        {"metric": "minkowski", "p": 3, "w": [1, 2]},
        {"metric": "mahalanobis", "VI": np.array([[2, 1], [1, 3]])},
        {"metric": "seuclidean", "V": np.array([1.0, 2.0])},
        {"metric": lambda u, v: np.exp(u) @ v},
    ],
)
def test_distances(options):
    def f(x):
        X = POINTS * x[:2] + x[2]
        square = distance.squareform(distance.pdist(X, **options))
        return (
            np.hstack(
                [square, distance.cdist(X, POINTS[:2] + np.array([3, 9]), **options), distance.cdist(X, X, **options)]
            )
            + 1
        )

    assert_right_at(f, [0.3, 2.3, 0.1], [1.7, 0.1, -0.2])


@pytest.mark.parametrize(
    "spline",
    [
        interpolate.CubicSpline(KNOTS, VALUES),
        interpolate.CubicSpline(KNOTS, [VALUES, KNOTS**2], axis=1),
        interpolate.PchipInterpolator(KNOTS, VALUES).derivative(),
        interpolate.make_interp_spline(KNOTS, VALUES),
        interpolate.BPoly.from_power_basis(interpolate.CubicSpline(KNOTS, VALUES)),
        interpolate.UnivariateSpline(KNOTS, VALUES, s=0, ext="const"),
        interpolate.UnivariateSpline(KNOTS, VALUES, s=0, k=1),
        interpolate.interp1d(KNOTS, VALUES, "cubic", fill_value="extrapolate"),
        interpolate.interp1d(KNOTS, VALUES, bounds_error=False, fill_value=0),
        lambda x: SURFACE(x[0], x).ravel() + SURFACE.ev(x, [0.3, 2], dy=1),
        lambda x: interpolate.splev(x, interpolate.splrep(KNOTS, VALUES), der=1),
        lambda x: interpolate.CubicSpline(KNOTS, VALUES * x[0])(x) + interpolate.BSpline(KNOTS, np.tile(x, 2), 3)(x),
    ],
)
def test_splines(spline):
    before = spline(np.array([0.6, 1.5]))
    assert_right_at(lambda x: spline(x) * spline(x * 1.01), [0.6, 1.5], [2.3, 3.3])
    assert np.array_equal(spline(np.array([0.6, 1.5])), before)

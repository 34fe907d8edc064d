"""SciPy's test problems, distributions, distances and interpolants."""

import numpy as np
from scipy import integrate, interpolate, optimize, stats
from scipy.integrate._ivp.tests import test_ivp
from scipy.optimize.tests import test_least_squares, test_minimize_constrained, test_nonlin
from scipy.spatial import distance, transform

from ..entry import entry

sample = np.array([0.6, 0.9, 1.3, 1.7, 2.2, 2.8, 3.5, 4.4])
knots, between = np.arange(5.0), np.array([0.3, 1.4, 2.6, 3.7])
other = np.array([0.4, 0.1, 0.3, 0.2])
broyden = test_least_squares.BroydenTridiagonal(n=5, mode="dense")
electrons = test_minimize_constrained.Elec(n_electrons=3)
U, V = [0.2, 0.5, 0.1, 0.9], [0.7, 0.3, 0.6, 0.1]
Y1, Y2 = [0.5, 1.1, 1.9, 3.2, 3.9], [1.2, 0.4, 1.5, 2.3, 0.8]

ENTRIES = {
    "rosen": entry(lambda x: optimize.rosen(x), U, V),
    "broyden_tridiagonal": entry(broyden.fun, Y1, Y2),
    "electrons": entry(electrons.fun, [0.9, -0.4, 0.2, 0.3, 0.8, -0.7, 0.1, -0.5, 0.6], np.cos(np.arange(9.0))),
    "powell_badly_scaled": entry(test_nonlin.F4_powell, [0.3, 1.2], [1.1, 0.4]),
    "rational_ode": entry(lambda y: test_ivp.fun_rational(5.0, y), [0.33, 0.22], [1.6, 0.7]),
    "norm_logpdf": entry(lambda p: stats.norm.logpdf(sample, *p), [2, 1.2], [1.1, 0.7]),
    "gamma_logpdf": entry(lambda p: stats.gamma.logpdf(sample, p[0], scale=p[1]), [2.5, 0.9], [0.8, 2.1]),
    "t_logpdf": entry(lambda p: stats.t.logpdf(sample, *p), [4, 2, 1.2], [9, 1.1, 0.7]),
    "lognorm_cdf": entry(lambda p: stats.lognorm.cdf(sample, p[0], scale=p[1]), [0.6, 2], [1.3, 1.1]),
    "weibull_nnlf": entry(lambda p: stats.weibull_min.nnlf(p, sample), [1.7, 0.1, 2.3], [0.8, -0.4, 1.5]),
    "genextreme_nnlf": entry(lambda p: stats.genextreme.nnlf(p, sample), [0.15, 1.7, 1.2], [-0.2, 1.4, 0.9]),
    "nbinom_logpmf": entry(lambda p: stats.nbinom.logpmf(np.arange(6), *p), [3.5, 0.4], [1.3, 0.7]),
    "multivariate_normal_logpdf": entry(
        lambda p: stats.multivariate_normal.logpdf(sample.reshape(4, 2), p[:2], np.diag(p[2:])), U, V
    ),
    "entropy": entry(lambda x: stats.entropy(x, other), U, V),
    "cosine_distance": entry(lambda x: distance.cosine(x, other), U, V),
    "minkowski": entry(lambda x: distance.minkowski(x, other, p=3), U, V),
    "jensenshannon": entry(lambda x: distance.jensenshannon(x, other), U, V),
    "cubic_spline": entry(lambda y: interpolate.CubicSpline(knots, y)(between), Y1, Y2),
    "pchip": entry(lambda y: interpolate.pchip_interpolate(knots, y, between), Y1, Y2),
    "simpson": entry(lambda x: integrate.simpson(sample[:5], x=x), Y1, [0.2, 0.9, 1.3, 2.4, 3.1]),
    "rotation": entry(lambda x: transform.Rotation.from_rotvec(x).apply(sample[:3]), U[:3], [1.2, -0.8, 0.5]),
}

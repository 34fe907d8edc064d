"""FilterPy's Kalman steps and Gaussian statistics."""

import numpy as np
from filterpy import common, kalman, stats

from ..entry import entry

state, z = np.array([1.0, 0.5]), np.array([1.3])
P, F, H = np.array([[2.0, 0.3], [0.3, 1.0]]), np.array([[1.0, 0.1], [0.0, 1.0]]), np.array([[1.0, 0.0]])
points = kalman.MerweScaledSigmaPoints(2, alpha=0.5, beta=2, kappa=1)
U, V = [0.8, 0.3], [1.7, 1.2]

ENTRIES = {
    "predict": entry(lambda q: kalman.predict(state, P, F, np.diag(q))[1].ravel(), U, V),
    "update": entry(lambda p: kalman.update(state, p[0] * P, z, p[1], H)[0], U, V),
    "log_likelihood": entry(lambda p: stats.log_likelihood(z, state, p[0] * P, H, p[1]), U, V),
    "gaussian": entry(lambda p: stats.gaussian(state, *p), U, V),
    "mahalanobis": entry(lambda x: stats.mahalanobis(x, state, P), U, V),
    "process_noise": entry(lambda p: common.Q_discrete_white_noise(3, *p).ravel(), U, V),
    "sigma_points": entry(lambda p: points.sigma_points(state, np.diag(p)).ravel(), U, V),
}

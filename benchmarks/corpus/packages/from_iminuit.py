"""iminuit's cost functions. The models are short, so that the costs are what is measured."""

import numpy as np
from iminuit import cost

from ..entry import entry

t, y = np.array([0.3, 0.8, 1.4, 2.1, 3.0]), np.array([2.6, 1.7, 1.3, 0.6, 0.35])
counts, edges = np.array([14.0, 9, 0, 3]), np.linspace(0, 4, 5)


def decay(t: np.ndarray, height: float, rate: float) -> np.ndarray:
    return height * np.exp(-rate * t)


def weibull_pdf(t: np.ndarray, shape: float, scale: float) -> np.ndarray:
    return shape / scale * (t / scale) ** (shape - 1) * np.exp(-((t / scale) ** shape))


def decays_before(t: np.ndarray, total: float, rate: float) -> np.ndarray:
    return total * (1 - np.exp(-rate * t))


squares, robust = cost.LeastSquares(t, y, 0.2, decay), cost.LeastSquares(t, y, 0.2, decay, loss="soft_l1")
unbinned, binned = cost.UnbinnedNLL(t, weibull_pdf), cost.ExtendedBinnedNLL(counts, edges, decays_before)
constraint = cost.NormalConstraint(["a", "b"], [1.0, 2.0], [[0.5, 0.1], [0.1, 0.3]])
P1, P2 = [3, 0.7], [1.6, 1.4]
MU1, MU2 = [12, 8, 2, 4], [17, 6, 0.5, 2]

ENTRIES = {
    "least_squares": entry(lambda p: squares(*p), P1, P2),
    "soft_l1": entry(lambda p: robust(*p), P1, P2),
    "unbinned_nll": entry(lambda p: unbinned(*p), [1.2, 1.9], P2),
    "extended_binned_nll": entry(lambda p: binned(*p), [30, 0.7], [22, 1.4]),
    "normal_constraint": entry(lambda p: constraint(*p), P1, P2),
    "poisson_chi2": entry(lambda mu: cost.poisson_chi2(counts, mu), MU1, MU2),
    "multinomial_chi2": entry(lambda mu: cost.multinomial_chi2(counts, mu), MU1, MU2),
    "template_chi2": entry(lambda mu: cost.template_chi2_da(counts, mu, y[:4]), MU1, MU2),
}

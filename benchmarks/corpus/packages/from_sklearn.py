"""scikit-learn's losses, kernels and the objectives of its estimators."""

import numpy as np
from sklearn import covariance, gaussian_process, metrics
from sklearn.decomposition import _nmf
from sklearn.gaussian_process import kernels
from sklearn.linear_model import _huber
from sklearn.manifold import _t_sne
from sklearn.mixture import _gaussian_mixture

from ..entry import entry

random = np.random.default_rng(0)
X, y, table = random.normal(size=(8, 2)), random.normal(size=8), random.uniform(0.5, 2, size=(3, 3))
labels, targets, ones = np.array([0, 1, 1, 0]), np.array([0.4, 1.3, 0.8, 2.1]), np.ones(8)
affinities = np.array([0.1, 0.05, 0.15, 0.04, 0.06, 0.1])
process = gaussian_process.GaussianProcessRegressor(1.0 * kernels.RBF() + kernels.WhiteKernel(), optimizer=None)
process.fit(X, y)
U, V = [0.2, 0.5, 0.1, 0.9], [0.7, 0.3, 0.6, 0.15]

ENTRIES = {
    "mean_squared_error": entry(lambda x: metrics.mean_squared_error(targets, x), U, V),
    "log_loss": entry(lambda x: metrics.log_loss(labels, x), U, V),
    "tweedie_deviance": entry(lambda x: metrics.mean_tweedie_deviance(targets, x, power=1.5), U, V),
    "rbf_kernel": entry(lambda x: metrics.pairwise.rbf_kernel(x.reshape(2, 2), X[:3]).ravel(), U, V),
    "matern_kernel": entry(lambda x: kernels.Matern(x, nu=2.5)(X[:2], X[2:5]).ravel(), [0.8, 1.5], [2.1, 0.6]),
    "gp_marginal_likelihood": entry(process.log_marginal_likelihood, [0.3, -0.4, -1.2], [-0.5, 0.6, -0.7]),
    "gaussian_log_likelihood": entry(lambda x: covariance.log_likelihood(X.T @ X / 8, np.diag(x)), U[:2], V[:2]),
    "huber_objective": entry(lambda w: _huber._huber_loss_and_gradient(w, X, y, 1.35, 0.1, ones)[0], U, [*V[:3], 0.4]),  # noqa: SLF001
    "tsne_objective": entry(lambda x: _t_sne._kl_divergence(x, affinities, 1, 4, 2)[0], U + V, V + U),  # noqa: SLF001
    "nmf_objective": entry(
        lambda x: _nmf._beta_divergence(table, x[:3, None], x[None, 3:], 1),  # noqa: SLF001
        U + V[:2],
        V + U[:2],
    ),
    "mixture_log_density": entry(
        lambda x: _gaussian_mixture._estimate_log_gaussian_prob(X, x[None, :2], x[None, 2:], "diag").ravel(),  # noqa: SLF001
        U,
        V,
    ),
    "cosine_similarity": entry(lambda x: metrics.pairwise.cosine_similarity(x[None], X.reshape(4, 4)).ravel(), U, V),
}

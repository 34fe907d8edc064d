"""More objectives with dense Hessians, for which nobody has written one by hand.

Each maker takes a generator and a scale for the largest size, and returns `(f, x0)`, as in `dense_workloads.py`.
"""

import itertools

import numpy as np


def cox(rng, scale):
    """The partial likelihood of proportional hazards, with the rows in falling order of time."""
    X = rng.normal(size=(int(20_000 * scale), 40))
    died = (rng.random(len(X)) < 0.7) * 1.0

    def f(beta, xp=np):
        risk = X @ beta
        return xp.sum(died * (xp.log(xp.cumsum(xp.exp(risk))) - risk))

    return f, 0.1 * rng.normal(size=40)


def monotone_fit(rng, scale):
    y = np.sort(rng.normal(size=int(1200 * scale)))

    def f(x, xp=np):
        return xp.sum(xp.sqrt(1 + (xp.cumsum(xp.exp(x)) - y) ** 2)) + xp.sum(xp.diff(x) ** 2)

    return f, rng.normal(size=len(y)) - 6


def tensor_decomposition(rng, scale):
    n, k = int(30 * scale**0.5), 5
    T = rng.normal(size=(n, n, n))

    def f(x, xp=np):
        A, B, C = x.reshape(3, n, k)
        return xp.sum((xp.einsum("ir,jr,kr->ijk", A, B, C) - T) ** 2)

    return f, rng.normal(size=3 * n * k)


def optimal_design(rng, scale):
    V = rng.normal(size=(int(600 * scale), 30))

    def f(w, xp=np):
        return xp.trace(xp.linalg.inv(V.T @ (w[:, None] * V))) - 1e-3 * xp.sum(xp.log(w))

    return f, rng.uniform(0.5, 1.5, len(V))


def largest_eigenvalue(rng, scale):
    F = rng.normal(size=(int(100 * scale), 50, 50))
    F = F + F.transpose(0, 2, 1)

    def f(x, xp=np):
        return xp.log(xp.sum(xp.exp(xp.linalg.eigvalsh(xp.einsum("k,kij->ij", x, F)))))

    return f, 0.02 * rng.normal(size=len(F))


def mixed_model(rng, scale):
    """Poisson counts with fixed effects and a random intercept for each of 200 groups."""
    X = rng.normal(size=(int(20_000 * scale), 30))
    group, counts = rng.integers(200, size=len(X)), rng.poisson(1.0, len(X))

    def f(x, xp=np):
        beta, u, log_sigma = x[:30], x[30:-1], x[-1]
        eta = X @ beta + u[group]
        return xp.sum(xp.exp(eta) - counts * eta) + 0.5 * xp.sum(u**2) * xp.exp(-2 * log_sigma) + 200 * log_sigma

    return f, 0.1 * rng.normal(size=231)


def variance_components(rng, scale):
    n = int(400 * scale)
    Z = rng.normal(size=(6, n, 8))
    G, y = Z @ Z.transpose(0, 2, 1), rng.normal(size=n)

    def f(theta, xp=np):
        V = xp.tensordot(xp.exp(theta[1:]), G, 1) + xp.exp(theta[0]) * np.eye(n)
        return xp.linalg.slogdet(V)[1] + y @ xp.linalg.solve(V, y)

    return f, 0.1 * rng.normal(size=7)


def gaussian_mixture(rng, scale):
    X = rng.normal(size=(int(5000 * scale), 8))

    def f(x, xp=np):
        means, log_scales, log_weights = x[:40].reshape(5, 8), x[40:45], x[45:]
        distances = xp.sum((X[:, None, :] - means) ** 2, axis=2)
        logs = log_weights - 8 * log_scales - 0.5 * distances * xp.exp(-2 * log_scales)
        top = xp.max(logs, axis=1, keepdims=True)
        return len(X) * xp.log(xp.sum(xp.exp(log_weights))) - xp.sum(top[:, 0] + xp.log(xp.exp(logs - top).sum(1)))

    return f, 0.3 * rng.normal(size=50)


def portfolio(rng, scale):
    """The spread of returns in many scenarios, plus a cost for each asset."""
    R = 0.1 * rng.normal(size=(int(2000 * scale), 400))

    def f(w, xp=np):
        returns = R @ w
        return xp.std(returns) / xp.exp(xp.mean(returns)) + 0.01 * xp.sum(xp.sqrt(1e-2 + w**2))

    return f, rng.uniform(0, 0.1, 400)


def embedding(rng, scale):
    n = int(300 * scale)
    P = rng.uniform(0, 1, (n, n))

    def f(x, xp=np):
        Y = x.reshape(n, 2)
        squares = xp.sum((Y[:, None, :] - Y[None, :, :]) ** 2, axis=-1)
        return xp.sum(P * xp.log1p(squares)) + xp.log(xp.sum(1 / (1 + squares)))

    return f, rng.normal(size=2 * n)


def wide_network(rng, scale):
    X = rng.normal(size=(int(500 * scale), 10))
    y, widths = np.cos(X.sum(1)), (10, 24, 24, 1)

    def f(p, xp=np):
        layer, start = X, 0
        for m, n in itertools.pairwise(widths):
            W, b = p[start : start + m * n].reshape(m, n), p[start + m * n : start + m * n + n]
            layer, start = layer @ W + b, start + m * n + n
            layer = xp.tanh(layer) if n > 1 else layer
        return xp.mean((layer[:, 0] - y) ** 2)

    return f, 0.3 * rng.normal(size=889)


MAKERS = {
    maker.__name__: maker
    for maker in (
        *(cox, monotone_fit, tensor_decomposition, optimal_design, largest_eigenvalue, mixed_model),
        *(variance_components, gaussian_mixture, portfolio, embedding, wide_network),
    )
}


def problem(name, scale=1.0):
    return MAKERS[name](np.random.default_rng(0), scale)

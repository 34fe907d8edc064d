"""The tracer of whole arrays against NumPy's values, and its derivatives against those of the tape."""

import numpy as np
import pytest
import scipy.sparse

import schurad as sa
from schurad.api.traced_derivative import traced_derivative
from schurad.backend.lazy_traced import LazyTraced
from schurad.readers.paths import read_callable
from tests.readers.tracing import random_calls
from tests.readers.tracing.cases import C, K, after

POINT = np.array([0.31, -1.23, 0.82, 1.94, -0.43, 1.12])


def by_blocks(f, form):
    return traced_derivative(LazyTraced(read_callable(f, POINT, (), "arrays"), form))


def test_random_calls():
    outcomes = {
        call: random_calls.difference(call, k, random_calls.OnArrays)
        for k, call in list(enumerate(random_calls.CALLS))[::3]
    }
    assert not {call: outcome for call, outcome in outcomes.items() if outcome}
    assert list(outcomes.values()).count("") > len(outcomes) / 3


def write_through_slices(x):
    y = np.outer(x, x)
    row, corner = y[1], y[:2, ::-2]
    y[1:, 2] += x[1:]
    corner *= x[0]
    y[[0, 0, 3], [1, 1, 2]] = x[:3] ** 2
    y[y > 1] = 0.5
    return y + row


def write_through_flat(x):
    y = np.outer(x, x)
    y.flat[::7] += x[0]
    y.flat[[1, 2, 9]] = x[:2]
    y.flat[4] = sum(y[0].flat)
    return y


def fill_a_triangle(x):
    factor = np.zeros((3, 3), like=x)
    factor[np.tril_indices(3)] = x
    np.fill_diagonal(factor, np.exp(np.diag(factor)))
    return factor @ factor.T


ARRAYS = {
    "slices of reshapes": lambda x: np.outer(x, x).reshape(4, 9)[::-1, 1::2].T.ravel()[2:9] * x[-1],
    "slices of joins": lambda x: np.concatenate([x**2, [x[0], 1.0], x])[3:11].reshape(2, 2, 2).swapaxes(0, 2),
    "blocks": lambda x: np.block([[C * x[0], x[:3, None]], [x[3:], x[1]]]) @ np.hstack([x[:3], 2]),
    "gathers": lambda x: x.reshape(2, 3)[:, K % 3] * x[K] + np.roll(x, 2) + np.pad(x[1:-1], 1),
    "scatters": lambda x: np.bincount(K, x**2) * after(lambda a: np.add.at(a, K, x), x),
    "sparse matrices": lambda x: x[:3] @ scipy.sparse.csr_array(C) * (scipy.sparse.csc_matrix(C) @ x.reshape(3, 2)).T,
    "running sums": lambda x: np.cumsum(np.outer(x, x[:2]), axis=0)[::-1].cumsum(1),
    "extremes": lambda x: x.reshape(2, 3).max(1) * x.min() + np.logaddexp.reduce(x) + np.prod(x[:4]),
    "statistics": lambda x: np.cov(x.reshape(2, 3)) + x.std() + np.linalg.norm(x.reshape(3, 2), axis=0),
    "products": lambda x: np.kron(x[:2], C) + np.einsum("ii,j,...k", x[:4].reshape(2, 2), x[:3], x) + np.tril(x)[:3],
    "lists": lambda x: np.array([[x[0], 1], [x[1] * x[2], 2]]) @ x[:2] + np.diag(x[:2]).dot([x[3], x[4]]),
    "long products": lambda x: np.prod(np.resize(x, (5, 7)), 1) * np.cumprod(x * [1, 1, 0, 1, 1, 1])[1:] + x[1:].prod(),
    "running logarithms": lambda x: np.logaddexp.accumulate(300 * x) / 300,
    "grids": lambda x: np.dstack(np.meshgrid(x[:2], x[2:5])).sum(2) * np.linspace(x[0], x[5], 2),
    "insertions": lambda x: np.insert(x[:4], [1, 4], x[4:] ** 2) + np.diagflat(x[:2] * x[3], 1)[:2].ravel(),
    "convolutions": lambda x: np.convolve(x[:2], x[1:]) * np.correlate(x, [1, 0, 2], "same"),
    "flat": write_through_flat,
    "writes": write_through_slices,
    "filling": fill_a_triangle,
}


@pytest.mark.parametrize("name", ARRAYS)
def test_derivatives_equal_those_of_the_tape(name):
    f, g = ARRAYS[name], lambda x: np.sum(np.sin(ARRAYS[name](x)))
    expected = sa.jacobian(f, POINT, order="reverse").dense(POINT)
    np.testing.assert_allclose(by_blocks(f, "jacobian")(POINT).toarray(), expected, atol=1e-12)
    H, expected = by_blocks(g, "hessian"), sa.hessian(g, POINT, order="reverse").dense(POINT)
    np.testing.assert_allclose(H.dense(POINT), expected, atol=1e-11)
    np.testing.assert_allclose(H.matvec(POINT, POINT), expected @ POINT, atol=1e-11)
    np.testing.assert_allclose(sa.Derivative.dense(H, POINT), expected, atol=1e-11)  # the graph, written out


def test_a_view_that_may_have_missed_a_write_is_refused():
    def f(x):
        y = 2 * x
        y.reshape(2, 3)[0] = 1
        return y.sum()

    with pytest.raises(sa.SchuradError, match="after a write to a reshaped or transposed view"):
        by_blocks(f, "gradient")


def test_an_array_that_changes_between_its_uses_is_two_constants():
    def f(x):
        scratch, total = np.arange(300.0), 0
        for k in range(2):
            scratch[7] = k
            total = total + np.sum(scratch * x[k])
        return total

    assert by_blocks(f, "gradient")(POINT)[:2].tolist() == [44843, 44844]

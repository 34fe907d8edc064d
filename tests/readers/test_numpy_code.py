"""Traced NumPy code against the same code on plain arrays."""

import contextlib
import itertools
import math
import os
import queue
import subprocess
import sys

import numpy as np
import pytest
import scipy.integrate
import scipy.interpolate
import scipy.linalg
import scipy.optimize
import scipy.sparse
import scipy.special
import scipy.stats

import schurad as sa
from tests.readers.tracing.test_functions import values
from tests.support import assert_close

A = np.arange(24.0).reshape(4, 6) % 5 - 1
X = np.array([0.3, -1.2, 0.8, 1.9, -0.4, 1.1])


def filled(x):
    out = np.zeros_like(x, shape=(2, 3))
    row = out[1]
    out[0] = x[:3] ** 2
    row += x[3:]
    row[::2] *= x[0]
    np.sin(out[0], out=out[0])
    out[0, 0] = 7
    return out


def looped(x):
    total = 0
    for a, b in itertools.pairwise(x):
        total += np.float64(2) * a * np.exp(b) / len(x)
        total -= a**3
    return total


def in_place(x):
    y, same = x.copy(), x.copy()
    m, item, alias = y.reshape(2, 3), y[1, ...], same
    item *= 3  # a view without axes
    y[1:] += y[:-1]
    m @= A[:3, :3]
    m.T[0] **= 2
    alias %= 0.73
    alias //= 0.21
    np.sin(y, out=y, where=x > 0)
    np.cumsum(y[:3], out=y[3:])
    m.flat[::4] += x[:2]
    y[x < 0] = x[0]
    m[x[:2] > 0] = 2.0
    same.shape = (2, 3)
    same[0].sort()
    return m * same + x[:3]


def layouts(x):
    """Whether ravel copies depends on the order in memory, which a ufunc takes from its operands."""
    results = [2 * x.reshape(2, 3).T, np.zeros_like(x.reshape(2, 3).T), x.reshape(2, 3).T.copy()]
    for result in results:
        result.ravel()[1] = x[0] ** 2
    return sum(results)


def masks(x):
    chosen = np.zeros_like(x, bool)
    chosen[::2] = True
    return x[chosen] * x[~chosen]


def write_through_asarray(x):
    x = x.copy()
    np.asarray(x)[0] = x[1] ** 2
    return x


def write_behind_asarray(x):
    x = x.copy()
    y = np.asarray(x)[:3]
    x[0] = x[1] ** 2
    return y


def allocated_by_dtype(x):
    out = np.zeros(6, dtype=x.dtype)
    out[1:] += np.sin(x[1:])
    np.add.at(out, [0, 0], x[:2])
    return out


def sparse_and_asarray(x):
    matrix = scipy.sparse.csr_array(A)
    return matrix @ x * np.asarray(x)[:4] + scipy.optimize.rosen(x) + np.array([x[0], 1, x[2], x[3]])


def eggholder(x):  # this and the next are problems of SciPy's tutorial on optimisation
    y = x[1] + 47
    return -y * np.sin(np.sqrt(abs(x[0] / 2 + y))) - x[0] * np.sin(np.sqrt(abs(x[0] - y)))


def boundary_value_residual(x):
    u = x.reshape(3, 2)
    curvature = np.zeros_like(u)
    curvature[1:-1] = u[2:] - 2 * u[1:-1] + u[:-2]
    curvature[-1] = 1 - 2 * u[-1] + u[-2]
    return curvature / 0.1**2 + 5 * np.cosh(u).mean() ** 2


def joined_into(x):
    out = np.zeros_like(x, shape=12)
    np.concatenate([x, x**2], 0, out)
    return out


def caught_refusal(x):
    with contextlib.suppress(Exception):
        return np.linalg.eigvals(np.diag(x))[0]
    return x[0]


FUNCTIONS = [
    in_place,
    joined_into,
    lambda x: (x[0] * A.T).ravel("K") + (A.T.copy() + x[1] ** 2).T.ravel("A"),
    lambda x: np.cumsum(x.reshape(2, 3).T, 0).ravel("K") * np.einsum("i,j->ji", x[:2], x[3:]).ravel("K"),
    lambda x: np.piecewise(x, [X > 0], [lambda v: v / v.sum(), lambda v: v * len(v)]),
    lambda x: np.piecewise(x, [x > 0], [lambda v: np.ones(len(v)) * x[0] * np.sqrt(v), lambda v: v**2]),
    lambda x: np.nan_to_num(np.array([x[0] ** 2, x[1] * np.nan]), nan=3) * np.nan_to_num([x[2], x[3] * np.nan]),
    lambda x: (scipy.sparse.csr_array(A > 0) @ (x > 0)) * x[:4] + ((A > 0) @ (x > 0)) * x[2:],
    lambda x: np.hypot.reduce(x[:, None], axis=1) + np.add.outer(x > 0, x > 0, dtype=float) @ x,
    lambda x: np.interp([1.0, 0.5], [0, 1, 1], x[:3]) + np.interp(0 * x[3] + 1, [0, 1, 1], x[:3]),
    lambda x: np.nanmax(x > 5) * x + np.nanmin(x > -5) * x**2,
    lambda x: x.clip(min=0) * x.clip(max=1),
    layouts,
    masks,
    write_through_asarray,
    write_behind_asarray,
    allocated_by_dtype,
    sparse_and_asarray,
    lambda x: scipy.sparse.csr_matrix(A) * x + scipy.sparse.coo_array(A).dot(x**2) + x @ scipy.sparse.csc_array(A.T),
    lambda x: scipy.sparse.diags_array([1.0, -2.0], offsets=[0, 1], shape=(3, 3)) @ x.reshape(3, 2) ** 2,
    lambda x: x.reshape(2, 3) @ scipy.sparse.lil_array(A[:3]) + scipy.sparse.coo_array(A[0]) @ x,
    lambda x: x * [isinstance(x, np.ndarray), np.isscalar(x[0]), isinstance(x[0], float), np.iterable(x[0]), 1, 1],
    lambda x: x.sum()[None] * np.linalg.norm(x)[..., None] + round(x[3]) * x[0].item() + divmod(x, 0.7)[1],
    lambda x: x * np.float32(0.1) + X.astype(np.float32) * x**2 + (x > 0).astype(int) / 2 * x + x ** np.int8(2),
    lambda x: (np.array([x[0] > 0, x[1] > 0]) + (x[:2] > 0)) * x[:2] + (abs(x[:2] > 0) + (x[:2] > 0)) * x[0],
    lambda x: np.add(x > 0, x > 1, dtype=float) * x + np.linalg.norm(np.array([x[0], x[1], 1.0])),
    lambda x: np.array([[np.cos(x[0]), -np.sin(x[0])], [np.sin(x[0]), np.cos(x[0])]]) @ x[1:3],
    lambda x: (
        np.polynomial.polynomial.polyval(x, [1, 2, 3]) + np.polynomial.chebyshev.chebval(0.3, x) + np.r_[x[1:], 1]
    ),
    lambda x: np.poly1d([1, 2, 3])(x) + np.vectorize(lambda v: v**2)(x) + scipy.special.softplus(x),
    lambda x: np.mean([x[0], x[1] ** 2]) + np.std(np.asarray(x)) + np.average([x[0], 1.0], weights=[1, 2]),
    lambda x: scipy.integrate.simpson(x**2) + scipy.linalg.toeplitz(x)[2] * scipy.linalg.norm(x),
    scipy.optimize.rosen_der,
    eggholder,
    boundary_value_residual,
    filled,
    looped,
    lambda x: x[::-2] * x[[0, 0, 5]] + x[np.array([True, False] * 3)],
    lambda x: x.reshape(2, 3).T.ravel() * np.reshape(x, (3, 2), order="F").flatten() * x[None, :][..., 0],
    lambda x: (x.reshape(2, 3) ** 2).sum(axis=1) * np.sum(x.reshape(1, 2, 3), axis=(0, -1), keepdims=True),
    lambda x: (A @ x) * (x @ A.T) + np.dot(A, x**2) + x.dot(x) + A.dot(x),
    lambda x: x.reshape(2, 3) @ x.reshape(3, 2) + np.dot(x.reshape(2, 3), x.reshape(3, 2)),
    lambda x: x.reshape(3, 1, 2) @ x.reshape(3, 2, 1) + np.dot(x[:2], x.reshape(3, 2, 1))[..., None],
    lambda x: np.concatenate([[1.0], x**2, np.zeros(2)]) * np.hstack([x, x[:3]]),
    lambda x: np.stack([x[0] * x[1], 2.0, x[2]]) * np.stack([x[:3], x[3:]], axis=1).T,
    lambda x: np.where((x > 0) & ~(x > 1.5) | (x < -1), x**2, np.where(X > 0, 1, -x)),
    lambda x: ((x > 0) + (x > 1)) * x + np.sum(x > 0) * x + (x > 0) * (x > 1) * x + (x > 0).astype(float) * x,
    lambda x: np.sin(np.array([x[0], x[1] * x[2]])) * x[:2],
    lambda x: [x[0], 3, x[1] * x[2]],
    lambda x: sum(x[k : k + 2] ** k for k in range(4)) + 2.0 ** x[:2] + abs(x[:2]) ** x[2:4] + x[:2] ** [2, 3],
    lambda x: np.prod(x) + x.mean() + np.linalg.norm(x) + np.max(x) * x.min() + np.add.reduce(x) + np.inner(x, x),
    lambda x: np.outer(x[:2], x[1:])[:, 1:] * np.diff(x, 2) + np.clip(x[:4], -1, 1) * np.roll(x, 2)[:4],
    lambda x: np.diag(x[:3]) @ np.tril(np.tile(x[3:], (3, 1))) + np.append(x[0], np.flip(x)[:2]),
    lambda x: np.log10(x**2) + np.log2(np.exp2(x)) + np.reciprocal(x) + np.square(+x) + np.radians(x),
    lambda x: np.ones_like(x) * np.full_like(x, x[0]) * np.split(x, 6)[1],
    lambda x: np.sum(x[:0]) + 5.0,
    scipy.optimize.rosen,
]


@pytest.mark.parametrize("f", FUNCTIONS)
def test_against_differences_of_plain_numpy(f):
    steps = 1e-6 * np.eye(6)
    expected = np.array([np.ravel(f(X + step)) - np.ravel(f(X - step)) for step in steps]).T / 2e-6
    assert_close(sa.jacobian(f, np.zeros(6))(X), expected, 1e-8)
    assert_close(values(f, [X])[0], np.ravel(f(X)))


def test_a_constant_matrix_keeps_its_sparsity():
    for f in (lambda x: A @ x, lambda x: -A @ x, lambda x: scipy.sparse.bsr_array(A, blocksize=(2, 2)) @ x):
        assert sa.jacobian(f, X).pattern.toarray().tolist() == (A != 0).tolist()


def test_the_dtype_of_the_example_does_not_matter():
    for example in (np.arange(2), np.ones(2, np.float32), [True, False]):
        assert sa.gradient(lambda x: (np.zeros_like(x) + x / 3).prod(), example)([3, 6]) == pytest.approx(
            [2 / 3, 1 / 3]
        )


def test_the_example_and_args_keep_their_memory_order():
    jacobian = sa.jacobian(lambda x, a: x.ravel("K") * a.ravel("K"), np.zeros((4, 6)).T, args=(A.T,))
    expected = np.zeros((24, 24))
    expected[np.arange(24), np.arange(24).reshape(6, 4).T.ravel()] = A.ravel()
    assert jacobian.dense(A.T, A.T).tolist() == expected.tolist()


def test_scipy_in_array_api_mode():
    code = """
import numpy as np, scipy.optimize, scipy.special, schurad as sa
from schurad.readers.tracing.registry import UFUNCS
x = np.array([0.3, 0.6])
assert np.allclose(sa.gradient(scipy.optimize.rosen, x)(x), scipy.optimize.rosen_der(x))
for name in (UFUNCS.keys() & dir(scipy.special)) - set(dir(np)) - {"hyp0f1", "hyp1f1", "hyp2f1", "wofz"}:
    if name in "iv ive jv kn kv kve yn yv".split() or name.startswith("eval_"):
        assert sa.jacobian(lambda x: getattr(scipy.special, name)(1, x), x).check(x), name
        continue
    f, rest = getattr(scipy.special, name), [x] * (getattr(scipy.special._ufuncs, name).nin - 1)
    assert sa.jacobian(lambda x: f(x, *rest) + f(*rest, x[0] * 1.1), x).check(x), name"""
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"SCIPY_ARRAY_API": "1"}, check=True)


def test_ties_share_the_slope():
    assert sa.gradient(np.max, np.zeros(4))([1, 0, 1, 1]).tolist() == [0.25, 0, 0.25, 0.5]
    assert sa.jacobian(np.sort, np.zeros(3)).dense([1, 1, 1]).sum(axis=0).tolist() == [1, 1, 1]


def test_a_ufunc_is_not_known_by_its_name_alone():
    numba = pytest.importorskip("numba")

    @numba.vectorize(["float64(float64)"])
    def expit(v):
        return v

    with pytest.raises(sa.SchuradError, match="expit cannot be traced"):
        sa.jacobian(expit.ufunc, X)


def test_scipys_rosenbrock():
    assert_close(sa.hessian(scipy.optimize.rosen, X)(X), scipy.optimize.rosen_hess(X))


@pytest.mark.parametrize(
    ("f", "remedy"),
    [
        (lambda x: np.insert([1, 2], 1, x[0]).astype(np.float32), "truncate"),
        (caught_refusal, "eigvals.*caught this error"),
        (lambda x: x.astype(np.float32), "cannot become float32"),
        (lambda x: np.zeros(2, np.float32).__setitem__(0, x[0]), "plain number"),
        (lambda x: scipy.sparse.csr_array(A) * x, "A @ x"),
        (lambda x: x[0] * scipy.sparse.csr_array(A), "A @ x"),
        (lambda x: scipy.sparse.csr_array(A) * x[0], "A @ x"),
        (lambda x: scipy.stats.ncx2.logpdf(1, x, 1), r"scipy\.stats\.ncx2\.logpdf cannot be traced"),
        (lambda x: scipy.stats.ncx2(2, 1).pdf(x), r"scipy\.stats\.ncx2\.pdf cannot be traced"),
        (lambda x: scipy.special.struve(0, x), r"struve cannot be traced.*sa\.primitive"),
        (lambda x: scipy.optimize.brentq(lambda u: u - x[0], -9, 9), r"optimize\.brentq cannot.*sa\.implicit"),
        (lambda x: scipy.interpolate.RBFInterpolator(A, X[:4])(x[None]), r"interpolate\.RBFInterpolator cannot"),
        (lambda x: np.linalg.eigvals(np.outer(x, x)), r"numpy\.linalg\.eigvals cannot be traced"),
        (lambda x: np.roll(x, x[0]), "only if it is a mask or a whole number"),
        (lambda x: x[0] if (float(x[0]) < 0) is True else x[1], "`is True`"),
        (lambda x: scipy.optimize.minimize_scalar(lambda u: (u - x[0]) ** 2).x, r"sa\.implicit"),
        (lambda x: np.arcsin(x * 1j), "arcsin of complex numbers"),
        (lambda x: range(x[0]), "cannot be used as an integer"),
        (lambda x: np.spacing(x), "spacing cannot be traced"),
        (lambda x: np.sin(x, where=X > 0), "where="),
        (lambda x: np.sum(1.0 * (x * 1j > 0)), "complex"),
        (lambda x: x ^ 2, r"\*\* for a power"),
        (lambda x: x * np.ma.masked_less(X, 0), "mask"),
        (lambda x: x[7], "IndexError"),
    ],
)
def test_refusals_name_the_remedy_and_the_line(f, remedy):
    with pytest.raises(sa.SchuradError, match=remedy) as caught:
        sa.jacobian(f, X)
    assert "test_numpy_code.py, line" in str(caught.value)


def test_values_cannot_leak_between_traces():
    kept = queue.SimpleQueue()  # which tracing cannot put back
    sa.jacobian(lambda x: kept.put(x) or x, X)
    leaked = kept.get()
    for use in (lambda: sa.jacobian(lambda x: x * leaked[0], X), lambda: bool(leaked[0] > 0)):
        with pytest.raises(sa.SchuradError, match="another call"):
            use()


def test_arguments():
    def f(x, scale, power, data, index):
        return scale * np.sum(data.ravel() * x[index] ** power)

    index, data = np.array([0, 1]), np.ones((2, 1))
    gradient = sa.gradient(f, np.zeros(2), args=(1.0, 3, data, index))
    assert gradient.parameters == ("scale", "data[0]", "data[1]")
    assert gradient([1, 2], 2, 3, [[1], [5]], [0, 1]).tolist() == [6, 120]
    assert gradient({"x[0]": 1, "x[1]": 2, "scale": 2, "data[0]": 1, "data[1]": 5}).tolist() == [6, 120]
    assert gradient({"x": [1, 2], "scale": 2, "data": [[1], [5]]}).tolist() == [6, 120]
    with pytest.raises(sa.SchuradError, match="power was fixed at 3"):
        gradient([1, 2], 2, 4, data, index)
    index[0] = 1
    with pytest.raises(sa.SchuradError, match="index was fixed"):
        gradient([1, 2], 2, 3, data, index)


def test_shapes():
    hessian = sa.hessian(lambda x: np.sum(x[0] * x[1] ** 2), np.zeros((2, 2)))
    point = np.array([[1.0, 2.0], [3.0, 4.0]])
    expected = [[0, 0, 6, 0], [0, 0, 0, 8], [6, 0, 2, 0], [0, 8, 0, 4]]
    assert hessian.dense(np.asfortranarray(point)).tolist() == hessian.dense(point.ravel()).tolist() == expected
    assert hessian.dense(np.zeros((5, 3, 2, 2))).shape == (5, 3, 4, 4)
    assert sa.gradient(lambda x: x**3, 0.0)(2).tolist() == [12]
    assert sa.hessian(lambda x: x**3, np.zeros(1))([2], [0.5]).toarray().tolist() == [[6]]


def test_a_limit_given_by_where_has_a_finite_slope():
    t = np.array([0.0, 0.5])
    jacobian = sa.jacobian(lambda k: np.where(t > 0, np.exp(-k / t), 0), np.ones(1))
    assert_close(jacobian.dense([1]), [[0], [-2 * math.exp(-2)]])

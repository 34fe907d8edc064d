"""The linear algebra of NumPy and SciPy at any order, against differences of the libraries' own results."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from numpy import linalg as la
from scipy.linalg import cho_factor, cho_solve, eigh, expm, solve, solve_triangular

import schurad as sa
from tests.support import assert_close, run_c, run_python

POINT = np.array([0.3, -0.2])


def family(shape):
    """Return a matrix as a curved function of two numbers. It is not symmetric, so each triangle tells."""
    random = np.random.default_rng(0)
    first, second = 0.3 * random.normal(size=(2, *shape)) / np.sqrt(shape[-1])
    base = np.eye(*shape[-2:]) * np.linspace(2, 6, shape[-1]) + 0.3 * random.normal(size=shape) / np.sqrt(shape[-1])
    return lambda p: base + np.sin(p[0] + p[1]) * first + p[0] * p[1] * second


def differences(f, x, step=4e-3):
    """Return the first derivative, with the variables last, by differences of order 4."""
    weights = {1: 8, -1: -8, 2: -1, -2: 1}
    sums = [sum(w * f(x + k * step * e) for k, w in weights.items()) for e in np.eye(len(x))]
    return np.stack(sums, axis=-1) / (12 * step)


def assert_derivatives(f, x, tolerance=1e-6, products=False):
    """Check the Jacobian of f, and the Hessian of a curved sum of its results."""
    weights = np.random.default_rng(1).normal(size=np.shape(f(x)))

    def total(x):
        return np.sum(weights * np.sin(f(x)))

    jacobian, hessian = sa.jacobian(f, x), sa.hessian(total, x)
    first, second = differences(f, x).reshape(-1, len(x)), differences(lambda y: differences(total, y), x)
    assert_close(jacobian.dense(x), first, tolerance)
    assert_close(hessian.dense(x), second, tolerance)
    if products:
        assert_close(jacobian.matvec(x, x), first @ x, tolerance)
        assert_close(jacobian.rmatvec(x, weights.ravel()), weights.ravel() @ first, tolerance)
        assert_close(hessian.matvec(x, x), second @ x, tolerance)


def joined(*parts):
    return np.concatenate([np.ravel(part) for part in parts])


def constant(a):
    return family(a.shape)(POINT)


def gaussian_process(a):
    factor, y = cho_factor(a @ a.T), constant(a)[0]
    return y @ cho_solve(factor, y) / 2 + np.sum(np.log(np.diag(factor[0])))


def whitened(a):
    factor = la.cholesky(a)
    return np.sum(solve_triangular(factor, a[0], lower=True) ** 2) + np.log(factor.diagonal()).sum()


ON_BOTH_ROUTES = {
    "solve": lambda a: joined(la.solve(a, a[0]), la.solve(constant(a), a[:, :2]), la.inv(a)[0]),
    "determinants": lambda a: joined(la.det(a / 4), *la.slogdet(-a), scipy.linalg.det(a / 4)),
    "cholesky": lambda a: la.cholesky(a) + la.cholesky(a, upper=True),
    "SciPy's cholesky": lambda a: scipy.linalg.cholesky(a) + 2 * scipy.linalg.cholesky(a, lower=True),
    "SciPy's solve": lambda a: joined(solve(a, a[0], transposed=True), scipy.linalg.inv(a)[0]),
    "definite": lambda a: joined(solve(a, a[0], assume_a="pos"), solve(a, a[:, :2], lower=True, assume_a="pos")),
    "symmetric": lambda a: joined(solve(a, a[0], assume_a="sym"), solve(a, a[0], lower=True, assume_a="her")),
    "banded": lambda a: joined(*(solve(a, a[0], assume_a=kind) for kind in ("diagonal", "tridiagonal"))),
    "assumed triangular": lambda a: solve(a, a[0], assume_a="upper triangular"),
    "cho_solve": lambda a: joined(cho_solve(cho_factor(a), a[0]), cho_solve((a, True), a[:, :2])),
    "constant factor": lambda a: cho_solve(cho_factor(constant(a)), a[0]) + solve_triangular(constant(a), a[1]),
    "triangular": lambda a: solve_triangular(a, a[0], "T") + solve_triangular(a, a[1], lower=True, unit_diagonal=True),
    "gaussian process": gaussian_process,
    "whitened": whitened,
    "expm": lambda a: expm(-3 * (a - a.T) - a / 9)[0],
    "spsolve": lambda a: scipy.sparse.linalg.spsolve(scipy.sparse.csc_array(np.triu(constant(a), -1)), a[:, :1]),
    "constant lstsq": lambda a: joined(*la.lstsq(constant(a)[:, :2], a[0])[:2], la.lstsq(np.ones(a.shape), a[1])[0]),
}
BY_WHOLE_ARRAYS = {
    "eigvalsh": lambda a: joined(la.eigvalsh(a), la.eigvalsh(a, "U"), scipy.linalg.eigvalsh(a, lower=False)),
    "eigh": lambda a: joined(*la.eigh(a), la.eigh(a, UPLO="U").eigenvectors),
    "SciPy's eigh": lambda a: joined(*eigh(a), *eigh(a, lower=False, subset_by_index=[1, 2])) ** 2,
    "generalised": lambda a: joined(*eigh(a, a.T / 9 + np.eye(len(a)))),
    "svdvals": lambda a: joined(la.svdvals(a[1:]), la.svd(a, compute_uv=False), scipy.linalg.svdvals(a[:, 1:])),
    "norms": lambda a: joined(la.norm(a, 2), la.norm(a[1:], -2), scipy.linalg.norm(a, "nuc")),
    "svd": lambda a: joined(*la.svd(a)),
    "thin svd": lambda a: joined(*la.svd(a[:, :3], full_matrices=False), *scipy.linalg.svd(a[:3], False)),
    "full svd": lambda a: joined(la.svd(a[:, :2]).Vh, la.svd(a[:, :2]).U[:, :2], la.svd(a[:2]).Vh[:2]),
    "pinv": lambda a: joined(la.pinv(a[:, 1:]), scipy.linalg.pinv(a[1:])),
    "lstsq": lambda a: joined(*la.lstsq(a[:, :3], a[4]), la.lstsq(a[:3], a[:3, :2])[0]),
    "SciPy's lstsq": lambda a: joined(*scipy.linalg.lstsq(a[:, :3], a[4])),
}


@pytest.mark.parametrize("order", [3, 33])
@pytest.mark.parametrize("name", ON_BOTH_ROUTES)
def test_each_function_entry_by_entry_and_as_a_whole(name, order):
    matrix, function = family((order, order)), ON_BOTH_ROUTES[name]
    assert_derivatives(lambda p: function(matrix(p)), POINT, products=order > 3 and name == "cholesky")


@pytest.mark.parametrize("name", BY_WHOLE_ARRAYS)
def test_each_decomposition(name):
    matrix, function = family((5, 5)), BY_WHOLE_ARRAYS[name]
    assert_derivatives(lambda p: function(matrix(p)), POINT, products=name in ("eigh", "svd"))


def test_stacks():
    matrix = family((2, 3, 3))

    def f(p):
        a = matrix(p)
        factors = la.cholesky(a), la.solve(a, a[0, 0]), *la.slogdet(a), la.pinv(a[..., :2])
        return joined(*factors, *la.eigh(a), *la.svd(a), la.matrix_norm(a, ord="nuc"))

    assert_derivatives(f, POINT)


SYMMETRIC_FUNCTIONS = {
    "eigenvalues": lambda a: np.sum(np.exp(la.eigvalsh(a))) + np.prod(eigh(a, eigvals_only=True)),
    "of eigh": lambda a: scipy.special.logsumexp(la.eigh(a, "U")[0]),
    "singular values": lambda a: np.sum(np.log(la.svdvals(a + np.eye(3))) ** 2) + la.norm(a + np.eye(3), "nuc"),
    "even": lambda a: np.sum(np.cos(la.svdvals(a))) + np.sum(np.log1p(la.svdvals(a[:2]) ** 2)),
}


@pytest.mark.parametrize("name", SYMMETRIC_FUNCTIONS)
def test_a_symmetric_function_where_values_coincide(name):
    directions = np.random.default_rng(0).normal(size=(3, 3, 3))

    def f(p, diagonal):
        return SYMMETRIC_FUNCTIONS[name](np.diag(diagonal) + directions @ p)

    gradient, hessian = (derive(f, np.ones(3), args=(np.ones(3),)) for derive in (sa.gradient, sa.hessian))
    for diagonal in np.array([[1, 1, 1], [0, 0, 0], [0, 0, 2], [2, 2 + 1e-9, 3]]):

        def slope(p, diagonal=diagonal):
            return differences(lambda q: f(q, diagonal), p, 1e-3)

        np.testing.assert_allclose(gradient(np.zeros(3), diagonal), slope(np.zeros(3)), 1e-6, 1e-8)
        assert_close(hessian.dense(np.zeros(3), diagonal), differences(slope, np.zeros(3), 1e-3), 1e-6)


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-8, 1e-6, 1e-4])
def test_a_function_of_a_matrix_is_right_or_nan_near_a_double_eigenvalue(gap):
    rotation = la.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    base, matrix = rotation * [1, 1 + gap, 2] @ rotation.T, family((3, 3))

    def symmetric(p):
        change = matrix(p) - matrix(POINT)
        return base + change + change.T

    def f(p):
        values, vectors = la.eigh(symmetric(p))
        return (vectors * np.exp(values) @ vectors.T)[0, 1]

    def slope(p):
        return differences(lambda q: expm(symmetric(q))[0, 1], p)

    for derive, expected in ((sa.gradient, slope(POINT)), (sa.hessian, differences(slope, POINT))):
        found = derive(f, POINT).dense(POINT)
        assert_close(found if gap > 1e-5 else np.where(np.isnan(found), expected, found), expected, 1e-5)


@pytest.mark.parametrize(
    "f",
    [
        lambda p: np.log(np.diag(la.cholesky(np.diag(np.resize(p, 34))))).sum(),  # its determinant is positive
        lambda p: solve(np.diag(np.resize(p, 34)), np.ones(34), assume_a="pos").sum(),
        lambda p: la.pinv(np.outer(p, p)).sum(),
        lambda p: expm(np.diag(p - 1) * 1e7)[0, 0],
    ],
)
def test_where_there_is_no_result_there_is_no_number(f):
    assert np.isnan(sa.gradient(f, np.ones(2))([-1, -2])).all()


def test_least_squares_does_not_square_the_condition_number():
    t = np.linspace(0, 1, 30)
    powers, y = np.vander(t, 12), np.exp(t)
    gradient = sa.gradient(lambda s: t @ powers @ la.lstsq(s[0] * powers, y)[0], [1.0])
    assert gradient([2.0]) == pytest.approx(-t @ y / 4, 1e-7)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda a: eigh(a, subset_by_value=(0, 1))[0], "subset_by_value"),
        (lambda a: eigh(a, a, type=2)[0], "type=2"),
        (lambda a: la.svd(a[:1]).Vh[-1], "full_matrices"),
        (lambda a: a @ la.svd(a[:1]).Vh, "full_matrices"),
        (lambda a: la.svd(a, hermitian=True)[0], "hermitian"),
        (lambda a: scipy.linalg.svd(a, lapack_driver="gesvd")[0], "lapack_driver"),
        (lambda a: scipy.linalg.pinv(a, atol=1.0), "atol"),
        (lambda a: scipy.sparse.linalg.spsolve(a, a[0]), "matrix that varies"),
    ],
)
def test_an_option_that_is_not_followed_is_refused_by_name(f, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.jacobian(f, np.eye(2))


def test_code_and_pickles(tmp_path):
    matrix = family((3, 3))
    small = sa.hessian(lambda p: gaussian_process(matrix(p)) + np.sum(np.exp(la.eigvalsh(matrix(p)[:2, :2]))), POINT)
    assert_close(run_c(small.code("c"), tmp_path, POINT, [], 4).reshape(2, 2), small.dense(POINT), 1e-9)
    assert_close(run_python(small.code("python"), POINT), small.dense(POINT), 1e-9)
    vectors = sa.gradient(lambda p: eigh(matrix(p))[1][0, 0], POINT)
    assert_close(pickle.loads(pickle.dumps(vectors))(POINT), vectors(POINT))
    with pytest.raises(sa.SchuradError, match="eigh is written entry by entry at no size"):
        vectors.code("c")


def test_an_overwritten_array_gives_no_number():
    def f(p, reads_again, order=40):
        b = p[0] * np.ones(order)
        solution = solve(np.eye(order) * (2 + p[0]), b, overwrite_b=True)
        return solution @ (b if reads_again else solution)

    assert np.isnan(sa.gradient(f, [0.0], args=(True,))([2.0], True))
    assert sa.gradient(f, [0.0], args=(False,))([2.0], False) == pytest.approx(5)
    with pytest.raises(sa.SchuradError, match="nan when traced"):
        sa.gradient(f, [0.0], args=(True, 3))


@pytest.mark.parametrize("scale", [1e-170, 1e160])
def test_constants_whose_product_is_out_of_range(scale):
    H = sa.hessian(lambda x: la.slogdet(scale * (np.eye(40) + np.diag(x)))[1], np.ones(40))
    assert_close(H.dense(np.zeros(40)), -np.eye(40))

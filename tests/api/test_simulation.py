"""Energies in singular values, projected Hessians and rotations."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy
from scipy.spatial.transform import Rotation

import schurad as sa
from tests.support import assert_close, run_python

RANDOM = np.random.default_rng(0)


def precise_hessian(f, x):
    """Central differences in 50 digits."""
    with mpmath.workdps(50):
        x, steps = np.array([mpmath.mpf(item) for item in x]), np.eye(len(x), dtype=int) * mpmath.mpf("1e-15")
        H = np.zeros((len(x), len(x)))
        for i, j in zip(*np.tril_indices(len(x)), strict=True):
            u, v = steps[i], steps[j]
            H[i, j] = H[j, i] = (f(x + u + v) - f(x + u - v) - f(x - u + v) + f(x - u - v)) / 4e-30
        return H


def rigidity(entries):
    n = round(len(entries) ** 0.5)
    F = mpmath.matrix(entries.reshape(n, n).tolist())
    values = list(mpmath.svd_r(F, compute_uv=False))
    values[-1] *= mpmath.sign(mpmath.det(F))
    return sum((value - 1) ** 2 for value in values)


@pytest.mark.parametrize("values", [[1, 1], [2, -0.5], [1, 1, 1], [1.5, 1.5, -0.3], [2, 1 + 1e-9, 1], [2, 1, 0]])
def test_as_rigid_as_possible(values):
    n = len(values)
    U, V = (Q * np.linalg.det(Q) ** np.eye(n)[0].astype(int) for Q in np.linalg.qr(RANDOM.normal(size=(2, n, n)))[0])
    F = U * values @ V
    expected = precise_hessian(rigidity, F.ravel())
    text = sa.hessian(f"F: [{n}, {n}]; sum((signed_svdvals(F) - 1).^2)")
    traced = sa.hessian(lambda F: np.sum((sa.signed_svdvals(F) - 1) ** 2), np.eye(n))
    for result in text.dense(F), text.dense(F[None])[0], traced.dense(F), run_python(text.code("python"), F):
        assert_close(result, expected, 1e-7)
    assert text.operations["svd"] == 1 and text.operations.total() < 1000
    assert_close(sa.signed_svdvals(F), values)


def projected(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) @ vectors.T


def test_one_element_is_projected():
    H, point = sa.hessian("x*y*sin(z)", psd=True), [1, 2, 3]
    for D in H, pickle.loads(pickle.dumps(H)):
        assert_close(D.dense(point), projected(sa.hessian("x*y*sin(z)").dense(point)))
    assert np.isnan(sa.hessian("x*sqrt(y)", psd=True).dense([1, -1])).all()
    for refused in H.to_sympy, lambda: H.check(point):
        with pytest.raises(sa.SchuradError, match="psd"):
            refused()


@pytest.mark.parametrize("count", [4, 900])
def test_a_mesh_is_projected_element_by_element(count):
    corners = np.array([RANDOM.choice(50, 3, replace=False) for _ in range(count)])
    x, weights, element = RANDOM.normal(size=50), RANDOM.random(count), sa.hessian("x*y*sin(z)")
    H = sa.hessian(lambda x: x[corners[:, 0]] * x[corners[:, 1]] * np.sin(x[corners[:, 2]]), x, psd=True)
    expected = np.zeros((50, 50))
    for own, weight in zip(corners, weights, strict=True):
        expected[np.ix_(own, own)] += weight * projected(element.dense(x[own]))
    assert_close(H(x, weights), expected)
    assert_close(H.matvec(x, x, weights), expected @ x)
    assert_close(run_python(H.code("python"), x, weights), expected)


@pytest.mark.parametrize("angle", [0, 1e-9, 1e-4, 2, 7])
def test_a_rotation_is_smooth_at_every_angle(angle):
    v, (p, q) = angle * np.array([0.6, 0, -0.8]), RANDOM.normal(size=(2, 3))

    def turned(v):
        skew = mpmath.matrix([[0, -v[2], v[1]], [v[2], 0, -v[0]], [-v[1], v[0], 0]])
        return (mpmath.matrix(q).T * mpmath.expm(skew) * mpmath.matrix(p))[0]

    expected, text = precise_hessian(turned, v), sa.hessian("v, p, q: [3]; f(v) = q'@rotation(v)@p")
    assert_close(text.dense(v, p, q), expected, 1e-13)
    assert_close(text.at(v=v).dense({"p": p, "q": q}), expected, 1e-13)
    assert_close(sa.hessian(lambda v: q @ sa.rotation(v) @ p, v).dense(v), expected, 1e-13)
    assert_close(sa.rotation(v), Rotation.from_rotvec(v).as_matrix())


def test_a_smooth_energy_is_right_at_rank_one():
    H, polynomial = (sa.hessian(f"F: [3, 3]; {W}") for W in ("sum(signed_svdvals(F).^4)", "sum((F'@F).^2)"))
    matrices = np.einsum("ki,kj->kij", *RANDOM.normal(size=(2, 50, 3)))
    assert_close(H.dense(matrices), polynomial.dense(matrices))


@pytest.mark.parametrize(
    ("formula", "point"),
    [
        ("F: [2, 2]; sum((signed_svdvals(F) - 1).^2)", {"F": [[1, 2], [3, 0.5]]}),
        ("v, p: [3]; f(v) = sum((rotation(v)@p - v).^2)", {"v": [0.1, 0.2, 0.7], "p": [1, 2, 3]}),
    ],
)
def test_matrix_forms_in_sympy(formula, point):
    g = sa.gradient(formula)
    form = g.matrix_form().to_sympy()
    values = {symbol: sympy.ImmutableMatrix(point[symbol.name]) for symbol in form.free_symbols}
    assert_close(np.array(form.subs(values).doit().as_explicit().evalf(), float).ravel(), g.dense(point))


def test_projected_python_code_takes_the_formulas_own_names():
    H = sa.hessian("F: [2, 2]; f(F, y) = mu*det(F)*y^2", psd=True)
    assert_close(run_python(H.code("python"), np.eye(2), 3, 2), H.dense({"F": np.eye(2), "y": 3, "mu": 2}))

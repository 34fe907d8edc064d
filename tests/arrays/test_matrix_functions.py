"""First and second derivatives of each matrix function, against differences in mpmath's high precision."""

import mpmath
import numpy as np
import pytest

import schurad as sa
from tests.support import assert_close, run_c, run_python


def weighted(values):
    return sum((k + 2) * value**2 for k, value in enumerate(values))


def symmetric_sum(values):
    return sum(map(mpmath.exp, values)) + mpmath.fprod(values)


def eigenvalues(a):
    return sorted(mpmath.eigsy((a + a.T) / 2, eigvals_only=True))


def singular_values(a):
    return sorted(mpmath.svd_r(a, compute_uv=False), reverse=True)


def rows(a):
    return [a[i, j] for i in range(a.rows) for j in range(a.cols)]


def softmax(a):
    powers = list(map(mpmath.exp, rows(a)))
    return [power / sum(powers[k - k % a.cols :][: a.cols]) for k, power in enumerate(powers)]


WEIGHTS = "[2, 3, 4]'@"
FUNCTIONS = {
    "det(A)": mpmath.det,
    "logdet(A)": lambda a: mpmath.log(mpmath.det(a)),
    f"{WEIGHTS}inv(A)[0].^2": lambda a: weighted((a**-1)[0, :]),
    f"{WEIGHTS}solve(A, [1, 2, 3]).^2": lambda a: weighted(mpmath.lu_solve(a, [1, 2, 3])),
    f"{WEIGHTS}eigvalsh(A).^2": lambda a: weighted(eigenvalues(a)),
    f"{WEIGHTS}svdvals(A).^2": lambda a: weighted(singular_values(a)),
    f"{WEIGHTS}cross(A[0], A[:, 1]).^2": lambda a: weighted(np.cross(list(a[0, :]), list(a[:, 1]))),
    f"{WEIGHTS}softmax(A, 1)[1].^2": lambda a: weighted(softmax(a)[3:6]),
    "logsumexp(A)": lambda a: mpmath.log(sum(map(mpmath.exp, rows(a)))),
    "norm(A)": lambda a: mpmath.mnorm(a, "f"),
    "tr(A@A@A')": lambda a: sum((a * a * a.T)[k, k] for k in range(3)),
    "norm(kron(A, A')[1])": lambda a: mpmath.norm(a[0, :]) * mpmath.norm(a[:, 1]),
}


def assert_agrees(formula, f, a):
    """Compare along random directions, by central differences at 60 digits."""
    rng, gradient, hessian = np.random.default_rng(1), sa.gradient(formula).dense(a), sa.hessian(formula).dense(a)
    with mpmath.workdps(60):
        for u, v in rng.normal(size=(3, 2, *a.shape)):
            step, (point, du, dv) = mpmath.mpf(10) ** -15, map(mpmath.matrix, (a, u, v))
            corners = {(i, j): f(point + i * step * du + j * step * dv) for i in (1, -1) for j in (1, -1)}
            slope = sum(i * value for (i, _), value in corners.items()) / (4 * step)
            curvature = sum(i * j * value for (i, j), value in corners.items()) / (4 * step**2)
            assert gradient @ u.ravel() == pytest.approx(float(slope), rel=1e-9, abs=1e-11)
            assert u.ravel() @ hessian @ v.ravel() == pytest.approx(float(curvature), rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("declaration", ["A: [n, n]", "A: [3, 3]"])
@pytest.mark.parametrize("text", FUNCTIONS)
def test_each_function(text, declaration):
    is_three = text.startswith(WEIGHTS)  # then the array programs are reached through a size that is left open
    formula = f"B: [n, n]; A = B[:3, :3]; {text}" if is_three and "n" in declaration else f"{declaration}; {text}"
    assert_agrees(formula, FUNCTIONS[text], np.random.default_rng(0).normal(size=(3, 3)) + 2 * np.eye(3))


@pytest.mark.parametrize("shape", [(2, 4), (4, 2)])
def test_singular_values_of_a_rectangular_matrix(shape):
    a = np.random.default_rng(0).normal(size=shape)
    assert_agrees("A: [m, n]; sum(exp(svdvals(A)))", lambda a: sum(map(mpmath.exp, singular_values(a))), a)


@pytest.mark.parametrize("diagonal", [(1, 1, 1), (2, 2, 3), (2, 2 + 1e-9, 3)])
@pytest.mark.parametrize(("name", "values"), [("eigvalsh", eigenvalues), ("svdvals", singular_values)])
def test_a_symmetric_function_is_right_where_values_coincide(name, values, diagonal):
    formula = f"A: [3, 3]; s = {name}(A); sum(exp(s)) + s[0]*s[1]*s[2]"
    assert_agrees(formula, lambda a: symmetric_sum(values(a)), np.diag(np.array(diagonal, float)))


def test_a_kink_where_eigenvalues_coincide_gives_no_number():
    assert np.isnan(sa.hessian("S: [n, n] symmetric; eigvalsh(S)[0]").dense(np.eye(2))).any()


@pytest.mark.parametrize("text", ["S: [2, 2] symmetric; sum(exp(eigvalsh(S)))", "S: [2, 2]; sum((svdvals(S) - 2).^3)"])
def test_code_for_a_spectrum_is_right_or_not_finite(text, tmp_path):
    hessian, order = sa.hessian(text), int(text[4])
    a = np.random.default_rng(0).normal(size=(order, order))
    for point, must_be_finite in ((a + a.T, True), (np.eye(order), False)):
        expected = hessian.dense(point)
        assert_close(run_python(hessian.code("python"), point), expected)
        found = run_c(hessian.code("c"), tmp_path, point.ravel(), [], expected.size).reshape(expected.shape)
        assert_close(found if must_be_finite else np.where(np.isfinite(found), found, expected), expected, 1e-8)


@pytest.mark.parametrize("a", [np.zeros((3, 3)), np.outer([1.0, 2, 3], [2, 1, 5]), np.arange(9.0).reshape(3, 3)])
def test_the_determinant_of_a_singular_matrix(a):
    assert_agrees("A: [n, n]; det(A)", mpmath.det, a)

"""Determinants and their kin where the matrix is singular or badly scaled, against exact rationals."""

import functools
import itertools
from fractions import Fraction

import numpy as np
import pytest

import schurad as sa


def exact_det(rows):
    rows, total = [list(map(Fraction, row)) for row in rows], Fraction(1)
    while rows:
        k = next((k for k, row in enumerate(rows) if row[0]), 0)
        top = rows.pop(k)
        if not top[0]:
            return Fraction(0)
        total *= (-1) ** k * top[0]
        rows = [[b - row[0] / top[0] * t for b, t in zip(row[1:], top[1:], strict=True)] for row in rows]
    return total


def minor(a, rows, columns):
    return (-1) ** (sum(rows) + sum(columns)) * float(exact_det(np.delete(np.delete(a, rows, 0), columns, 1).tolist()))


def cofactors(a):
    return np.array([[minor(a, [i], [j]) for j in range(len(a))] for i in range(len(a))])


def exact_hessian(a):
    hessian, pairs = np.zeros(a.shape * 2), list(itertools.combinations(range(len(a)), 2))
    for (i, k), (j, m) in itertools.product(pairs, pairs):
        hessian[i, j, k, m] = hessian[k, m, i, j] = minor(a, [i, k], [j, m])
        hessian[i, m, k, j] = hessian[k, j, i, m] = -hessian[i, j, k, m]
    return hessian.reshape(a.size, a.size)


@functools.cache
def derivatives(n):
    return sa.gradient(np.linalg.det, np.zeros((n, n))), sa.hessian(np.linalg.det, np.zeros((n, n)))


def awkward_matrices(n, random):
    for rank in range(n + 1):
        low_rank = random.normal(size=(n, rank)) @ random.normal(size=(rank, n))
        yield from (low_rank, low_rank + 1e-9 * random.normal(size=(n, n)), np.diag(np.arange(n) >= n - rank) * 1.0)
    for first_column in (lambda a: 0.7 * a[:, 1], lambda a: 0, lambda a: 1e-15 * a[:, 0]):
        a = random.normal(size=(n, n))
        a[:, 0] = first_column(a)
        yield from (a, a.T)


@pytest.mark.parametrize("n", [2, 3, 4, 5, 6])
def test_determinants_of_every_rank_and_in_any_units(n):
    (gradient, hessian), random = derivatives(n), np.random.default_rng(n)
    for a in awkward_matrices(n, random):
        first, second, size = cofactors(a).ravel(), exact_hessian(a), max(abs(a).max(), 1e-9)
        units, ones = 2.0 ** random.integers(-60, 60, n), np.ones(n)
        for rows, columns in ((ones, ones), (units, ones), (ones, units)):
            scales, factor = np.outer(rows, columns).ravel(), rows.prod() * columns.prod()
            at = a.ravel() * scales
            np.testing.assert_allclose(gradient(at) * scales / factor, first, 0, 1e-11 * size ** (n - 1))
            if rows is columns or abs(a).max(axis=0).min() * abs(a).max(axis=1).min() > 1e-12:
                unscaled = hessian.dense(at) * np.outer(scales, scales) / factor
                np.testing.assert_allclose(unscaled, second, 0, 1e-11 * size ** (n - 2))


@pytest.mark.parametrize(("n", "multiplicity"), [(4, 1), (4, 2), (9, 3), (9, 5), (32, 1), (32, 2)])
def test_a_characteristic_polynomial_at_an_eigenvalue(n, multiplicity):
    random = np.random.default_rng(0)
    others = random.uniform(0.5, 1.5, n - multiplicity)
    q = np.linalg.qr(random.normal(size=(n, n)))[0]
    a = q @ np.diag([*others, *[0] * multiplicity]) @ q.T
    polynomial = np.polynomial.Polynomial.fromroots([*-others, *[0] * multiplicity])
    for degree in (1, 2, 3) if n < 32 else (2,):
        derivative = sa.derivative(lambda s: np.linalg.det(a + s[0] * np.eye(n)), np.zeros(1), degree=degree)
        assert derivative.dense([0]).item() == pytest.approx(polynomial.deriv(degree)(0), rel=1e-11, abs=1e-12)


def test_a_stack_of_singular_matrices():
    matrices = np.array(list(awkward_matrices(4, np.random.default_rng(0))))
    stack = np.tile(matrices, (5, 1, 1))
    gradient = sa.gradient(lambda a: np.linalg.det(a).sum(), stack)(stack).reshape(5, *matrices.shape)
    np.testing.assert_allclose(gradient[-1], list(map(cofactors, matrices)), 1e-11, 1e-12)


def test_a_row_in_large_units_does_not_supply_a_poor_pivot():
    a = np.array([[1e-14, 1, 2, 1], [1, 3, 1, 2], [2, 1, 4, 1], [1, 1, 2, 5]]) * [[2.0**70], [1], [1], [1]]
    inverse = cofactors(a).T / float(exact_det(a.tolist()))
    np.testing.assert_allclose(sa.gradient(lambda a: np.linalg.slogdet(a)[1], a)(a), inverse.T.ravel(), 1e-12)
    expected = -np.einsum("ik,lj->ijkl", inverse, inverse).reshape(16, 16)
    np.testing.assert_allclose(sa.jacobian(np.linalg.inv, a).dense(a), expected, 1e-11)


@pytest.mark.parametrize("size", [1e-120, 1e120])
def test_slogdet_where_the_determinant_is_out_of_range(size):
    gradient = sa.gradient(lambda s: np.linalg.slogdet(s[0] * (np.eye(5) + 0.1))[1], np.ones(1))
    assert gradient([size]) * size == pytest.approx(5)


@pytest.mark.parametrize("log_det", [lambda a: np.linalg.slogdet(a)[1], lambda a: np.log(np.linalg.det(a))])
def test_order_three_near_rank_one(log_det):
    a = np.exp(-(np.subtract.outer(*[[0, 1e-4, 2e-4]] * 2) ** 2) / 2) + 1e-9 * np.eye(3)
    assert sa.gradient(lambda s: log_det(s[0] * a), [1.0])([2]) == pytest.approx(1.5, 1e-5)
    assert "Piecewise" not in str(sa.gradient(log_det, np.eye(3)))


def test_slogdet_of_a_determinant_that_overflows():
    gradient = sa.gradient(lambda a: np.linalg.slogdet(a)[1], np.eye(3))
    np.testing.assert_allclose(gradient(1e110 * np.eye(3)), 1e-110 * np.eye(3).ravel(), rtol=1e-14)

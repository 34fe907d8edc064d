"""`factor` agrees with dense solves, both with CHOLMOD and without it."""

import ctypes
import doctest
import sys

import numpy as np
import pytest
from scipy.linalg import LinAlgWarning

import schurad as sa
from schurad.solvers import factor
from tests.support import assert_close


@pytest.fixture(params=["CHOLMOD", "SuperLU"])
def library(request, monkeypatch):
    if request.param == "SuperLU":
        monkeypatch.setitem(sys.modules, "sksparse", None)
    else:
        pytest.importorskip("sksparse", minversion="0.5", reason="scikit-sparse is not installed")
    return request.param


def chain(x, a):
    return a * np.sum(x**4) + np.sum(np.diff(x) ** 2)


def blocks(x, a):  # dense enough for CHOLMOD's supernodal code
    return a * np.sum(x**4) + np.sum(x) ** 2


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize(("f", "n"), [(chain, 30), (blocks, 120)])
def test_solves_at_each_point(library, f, n, lower, capfd):
    rng = np.random.default_rng(0)
    hessian = sa.hessian(f, np.zeros(n), args=(1.0,), lower=lower)
    cases = [(rng.normal(size=n), a, shift) for a, shift in [(1, 0), (2, 0.5), (-0.01, 0), (-1, 0), (-1, 500), (1, -3)]]
    factors = [hessian.factor(x, a, shift=shift) for x, a, shift in cases]  # all are made before any is used
    for (x, a, shift), solve in zip(cases, factors, strict=True):
        matrix = hessian.dense(x, a) + shift * np.eye(n)
        assert solve.positive_definite == (np.linalg.eigvalsh(matrix)[0] > 0)
        assert solve.library == (library if solve.positive_definite else "SuperLU")
        for b in (rng.normal(size=n), rng.normal(size=(n, 1)), rng.normal(size=(n, 3)), np.arange(n)):
            assert_close(solve(b), np.linalg.solve(matrix, b), 1e-8)
    assert [solve.positive_definite for solve in factors] == [True, True, False, False, True, False]
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr() == ("", "")


def test_cholmod_analyses_once(monkeypatch):
    cholmod = pytest.importorskip("sksparse.cholmod", reason="scikit-sparse is not installed")
    analyse, calls = cholmod.CholeskyFactor, []
    monkeypatch.setattr(cholmod, "CholeskyFactor", lambda *a, **k: calls.append(1) or analyse(*a, **k))
    hessian = sa.hessian(chain, np.zeros(9), args=(1.0,))
    assert [hessian.factor(np.full(9, v), 1.0).library for v in (1, 2, 3)] == ["CHOLMOD"] * 3 and calls == [1]


def test_missing_diagonals_and_jacobians(library):
    assert sa.hessian("x*y").factor([0, 0])([2, 3]).tolist() == [3, 2]
    assert sa.hessian("x + y").factor([0, 0], shift=2)([2, 4]) == pytest.approx([1, 2])
    solve = sa.jacobian("[y, x*y]").factor([1, 2])
    assert solve([1, 5]).tolist() == [2, 1] and solve.positive_definite is None


def test_units_do_not_make_a_matrix_singular(library):
    solve = sa.hessian("(1e-20*x)^2 + 1e-20*x*y*1e20 + (1e20*y)^2").factor([0, 0])
    assert solve([3e-20, 3e20]) == pytest.approx([1e20, 1e-20], rel=1e-12, abs=0)


@pytest.mark.filterwarnings("ignore:Matrix is nearly singular")  # CHOLMOD says so too
def test_singular_matrices_are_named(library):
    for formula in ("(x + y)^2", "x^2 + y"):
        with pytest.raises((sa.SchuradError, LinAlgWarning), match=r"singular.*shift"):  # warnings are errors here
            sa.hessian(formula).factor([1, 1])([1, 0])
    springs = np.random.default_rng(0).uniform(1, 2, 299)
    with pytest.warns(LinAlgWarning, match="working precision"):
        sa.hessian(lambda x: springs @ np.diff(x) ** 2, np.zeros(300)).factor(np.zeros(300))(np.ones(300))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sa.gradient("x*y").factor([1, 1]), "Only a Hessian"),
        (lambda: sa.hessian("sqrt(x) + y^2").factor([-1, 1]), r"Entry \(0, 0\) is nan"),
        (lambda: sa.hessian("x*y").factor([1, 1], shift=[1, 2]), "one finite number"),
        (lambda: sa.hessian("x*y").factor([1, 1])([1, 2, 3]), "2 rows"),
        (lambda: sa.hessian("x*y").factor([1, 1])([1j, 2]), "complex"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sa.SchuradError, match=message):
        call()


def test_the_examples_in_the_docstrings(library):
    outcome = doctest.testmod(factor, extraglobs={"sa": sa})
    assert outcome.attempted and not outcome.failed

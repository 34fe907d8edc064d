"""Hot derivatives: their numbers against derivatives by hand, and thin calls against the rules of the checked path."""

import gc
import inspect
import os
import pickle
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import schurad as sa
from schurad.api.handle import unwrap
from schurad.backend import entry, job, promotion, straight_line, thin_call
from schurad.backend.evaluator import Evaluator
from schurad.tape.signature import Signature


def heat(call, *arguments, **keywords):
    """Make a call as often as it takes to become thin, if promotion is free and Python's budget is spent."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(promotion, "_SHARE", 1e-12)
        patch.setattr(Evaluator, "_python_cost", property(lambda _: 10**9))
        for _ in range(2 * thin_call._CALLS_BETWEEN_LOOKS):
            call(*arguments, **keywords)


def thinly(call, *arguments, **keywords):
    """Return the result of a call that must not take the checked path."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(Signature, "buffers")
        return call(*arguments, **keywords)


def chain(x, p, c, power):
    return np.sum(c * np.sin(x[:-1] - p * x[1:])) + x[0] ** power


def chain_gradient(x, p, c):
    slopes = c * np.cos(x[:-1] - p * x[1:])
    return np.append(slopes, 0) - p * np.append(0, slopes) + 4 * x[0] ** 3 * np.eye(len(x))[0]


def chain_hessian(x, p, c):
    A = (np.eye(len(x)) - p * np.eye(len(x), k=1))[:-1]
    H = A.T @ np.diag(-c * np.sin(A @ x)) @ A
    H[0, 0] += 12 * x[0] ** 2
    return H


def point(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(-1, 1, n), rng.uniform(1, 2), rng.uniform(1, 2, n - 1)


@pytest.fixture(scope="module")
def hot():
    H = sa.hessian(chain, point(4)[0], args=(*point(4)[1:], 4), lower=True)
    heat(H.values, *point(4), 4)
    return H


@pytest.mark.parametrize(("n", "lower"), [(5, False), (45, False), (45, True)])
def test_every_call_keeps_its_pattern_and_numbers(n, lower):
    x, p, c = point(n)
    H = sa.hessian(chain, x, args=(p, c, 4), lower=lower)
    before, kept_method = H(x, p, c, 4), H.values
    for call in (H, H.dense):
        heat(call, x, p, c, 4)
    heat(H.matvec, x, x, p, c, 4)
    assert bool(unwrap(H).lazy.evaluator._promotion.hot_program.result.groups) == (n > 5)
    assert_allclose(thinly(kept_method, x, p, c, 4), before.data, atol=1e-14)

    x, p, c = point(n, seed=1)
    exact, after = chain_hessian(x, p, c), thinly(H, x, p, c, 4)
    assert_array_equal(after.indices, before.indices)
    assert_allclose(after.toarray(), np.tril(exact) if lower else exact, atol=1e-14)
    assert thinly(H.values, x, p, c, 4, out=before.data) is before.data
    assert_array_equal(before.data, after.data)
    assert_allclose(thinly(H.dense, x, p, c, 4), exact, atol=1e-14)
    assert_allclose(thinly(H.matvec, x, x**2, p, c, 4), exact @ x**2, atol=1e-14)
    assert_allclose(H.dense(x[None], p, c, 4), exact[None], atol=1e-14)


def test_gradients_bound_copies_jacobians_and_tensors():
    x, p, c = point(6)
    g = sa.gradient(chain, x, args=(p, c, 4))
    for bound, rest in [(g.bind(2.0, 3 * c, 4), ()), (g.bind(c=3 * c), (2, 4)), (g, (np.float64(2), 3 * c, 4))]:
        heat(bound, x, *rest)
        assert_allclose(thinly(bound, -x, *rest), chain_gradient(-x, 2, 3 * c), atol=1e-14)
    J, x = sa.jacobian("[x*y, 3, y^2]", "x z y"), np.array([2.0, 9.0, 5.0])
    for call, arguments, exact in [
        (J.dense, (x,), [[5, 0, 2], [0, 0, 0], [0, 0, 10]]),
        (J.rmatvec, (x, x), [10, 0, 54]),
        (sa.gradient("x*y", "x z y"), (x,), [5, 0, 2]),
        (sa.hessian("[x*y, y^2]").dense, (x[:2], x[1:]), [[0, 9], [9, 10]]),
        (sa.derivative("x^2*y", degree=3), (x[:2],), [[[0, 2], [2, 0]], [[2, 0], [0, 0]]]),
        (sa.hessian("x + y").dense, (x[:2],), np.zeros((2, 2))),
    ]:
        heat(call, *arguments)
        assert_array_equal(thinly(call, *arguments), exact)


def test_values_pass_between_the_pieces_of_straight_line_code(monkeypatch):
    monkeypatch.setattr(straight_line, "_NODES_PER_PIECE", 3)
    g, x = sa.gradient("log(exp(x) + exp(y) + exp(z))*sqrt(pi)"), np.array([0.1, 0.7, -0.4])
    heat(g, -x)
    assert_allclose(thinly(g, x), np.sqrt(np.pi) * np.exp(x) / np.exp(x).sum(), rtol=1e-14)


def test_a_few_calls_compile_nothing_and_many_do():
    H, x = sa.hessian("sin(x*y)"), np.ones(2)
    for calls, is_hot in [(600, False), (10_000, True)]:
        for _ in range(calls):
            H.values(x)
        assert unwrap(H).lazy.evaluator.is_hot == is_hot
    thinly(H.values, x)


def test_unusual_arguments_are_converted(hot):
    x, p, c = np.array([1.0, 2, -1, 3]), 2.0, np.array([1.0, 4, 2])
    exact = chain_hessian(x, p, c)[hot.pattern.toarray()]
    unaligned = np.zeros(33, np.uint8)[1:].view(float)
    unaligned[:] = x
    for other in (x.tolist(), x.astype(int), x.astype("f4"), x.astype(">f8"), x.repeat(2)[::2], unaligned):
        assert_allclose(hot.values(other, p, c, 4), exact)
    assert_allclose(hot.values(x, np.float32(2), c.astype(int), np.int64(4), out=None), exact)
    assert_allclose(hot.values(x={"x": x, "p": p, "c": c}), exact)
    assert_allclose(hot.values(x, p, c, 4, out=np.zeros(14)[::2]), exact)
    assert_allclose(thinly(hot.values, np.frombuffer(x.tobytes()), 2, c, 4), exact)  # x is read-only
    for start in range(11):  # `out` overlaps x or c, or only touches them
        for k, array in enumerate((x, c)):
            memory = np.zeros(20)
            view = memory[start : start + len(array)]
            view[:] = array
            assert_allclose(hot.values((view, x)[k], p, (c, view)[k], 4, out=memory[4:11]), exact)


def test_wrong_arguments_are_refused(hot):
    x, p, c = point(4)
    for arguments, message in [
        ((x[:3], p, c, 4), "x must have shape"),
        ((x.reshape(4, 1), p, c, 4), "x must have shape"),
        ((x + 0j, p, c, 4), "complex"),
        ((np.ma.array(x), p, c, 4), "masked"),
        ((x, p, x, 4), "c must have shape"),
        ((x, c, c, 4), "p must be one number"),
        ((x, "2", c, 4), "p must be a real number"),
        ((x, 10**400, c, 4), "p must be a real number"),
        ((x, p, c, 5), "was fixed at 4"),
        ((x, p, c), "Expected 3 arguments"),
    ]:
        with pytest.raises(sa.SchuradError, match=message):
            hot.values(*arguments)
    for out in (np.zeros(8), np.zeros((7, 1)), np.zeros(7, int), np.frombuffer(bytes(56)), [0.0] * 7):
        with pytest.raises(sa.SchuradError, match="out must be a writable float64 array"):
            hot.values(x, p, c, 4, out=out)
    for keywords in ({"into": np.zeros(7)}, {"out": np.zeros(7), "into": None}):
        with pytest.raises(TypeError, match="unexpected keyword argument 'into'"):
            hot.values(x, p, c, 4, **keywords)


@pytest.mark.parametrize("n", [2, 40])
def test_extreme_divisors_still_get_the_wider_range(n):
    H = sa.hessian(lambda x, p: np.sum(np.log(p * x**2 + p)), np.ones(n), args=(1.0,))
    x = np.linspace(2, 3, n)
    heat(H.values, x, 1.0)
    for p in (1e-200, 1.0):
        assert_allclose(H.values(x, p), 2 * (1 - x**2) / (1 + x**2) ** 2, rtol=1e-14)


def test_the_method_has_its_help_pickles_and_leaks_nothing(hot):
    x, p, c = point(4)
    assert str(inspect.signature(hot.values)) == "(x, *args, out=None)"
    assert inspect.getdoc(hot.values) == inspect.getdoc(sa.Derivative.values)
    assert_allclose(pickle.loads(pickle.dumps(hot.values))(x, p, c, 4), sa.Derivative.values(hot, x, p, c, 4))
    out = np.zeros(7)
    counts = sys.getrefcount(x), sys.getrefcount(out)
    thinly(hot.values, x, p, c, 4, out=out)
    assert (sys.getrefcount(x), sys.getrefcount(out)) == counts
    result = weakref.ref(thinly(hot.values, x, p, c, 4))
    assert result() is None

    values = sa.gradient("x*y").values  # it outlives its derivative
    heat(values, x[:2])
    gc.collect()
    assert_array_equal(thinly(values, x[:2]), x[1::-1])


def test_threads_and_forks_share_a_hot_derivative(monkeypatch):
    monkeypatch.setattr(job, "_WORK_PER_HELPER", 1000)
    points = np.random.default_rng(0).uniform(-1, 1, (4, 6000))
    g = sa.gradient(lambda x, p: np.sum(np.sin(p * x)), points[0], args=(1.0,))
    heat(g.values, points[0], 1.0)

    def is_right(k):
        exact = k * np.cos(k * points[k])
        return all(abs(g.values(points[k], k) - exact).max() < 1e-14 for _ in range(100))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(is_right, range(4)))
    if hasattr(os, "fork"):
        if not (child := os.fork()):
            os._exit(0 if is_right(2) else 1)
        assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize("name", ["_TYPE", "_DATA", "_AXES", "_LENGTHS", "_DTYPE", "_FLAGS", "_WRITABLE"])
def test_a_wrong_assumption_about_arrays_is_noticed(name, monkeypatch):
    assert entry._fields_lie_as_assumed()
    monkeypatch.setattr(entry, name, getattr(entry, name) + 1)
    assert not entry._fields_lie_as_assumed()


@pytest.mark.parametrize("missing", [(entry, "entry_address", lambda: None), (thin_call, "_HAS_BUILTINS", False)])
def test_the_checked_path_serves_where_thin_calls_cannot(missing, monkeypatch):
    monkeypatch.setattr(*missing)
    g, x = sa.gradient("x^2*y"), np.array([1.0, 2.0])
    heat(g.values, x)
    assert_array_equal(g.values(x), [4, 1])
    assert_array_equal(pickle.loads(pickle.dumps(g.values))(x), [4, 1])

"""Branches on values: every call has its own path's derivative, and what cannot hold on all paths is refused."""

import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize

import schurad as sa
from tests.readers.tracing.cases import BRANCHING
from tests.readers.tracing.finite_differences import assert_right_at
from tests.support import assert_close

FIRST, SECOND = np.array([[0.31, -1.23, 0.82, 1.94, -0.43, 1.12], [1.37, 0.59, -0.71, 0.23, 1.73, -1.41]])


def guarded(x):
    if x[1] <= 0:
        return 1e10
    return x[0] ** 2 * np.sqrt(x[1]) if x[0] > x[1] or x[0] < -1 else x[0] * np.log(x[1])


def checked(x):
    assert np.all(x > 0), "x must be positive"
    return np.sum(x * np.log(x))


def newton_root(x):
    y = 1.0
    while abs(y * y - x[0]) > 1e-14 * x[0]:
        y = (y + x[0] / y) / 2
    return y * x[1]


def by_masks(x):
    y = np.zeros(6)
    y[x > 0] = np.log(x[x > 0])
    y[~(x > 0)] = FIRST[x <= 0] * x[x <= 0] ** 3
    return y


def caught(x):
    try:
        return math.log(x[1]) * x[0]
    except ValueError:
        return x[0] ** 3


def caught_in_numpy(x):
    try:
        with np.errstate(all="raise"):
            return np.log(x[1]) * x[0]
    except FloatingPointError:
        return x[0] ** 3


def truncated(x):
    counts = np.zeros(6, int)
    counts[2] = 2.5 * x[0] + 0.5
    return counts * x**2


FUNCTIONS = [
    newton_root,
    by_masks,
    caught,
    caught_in_numpy,
    lambda x: np.vectorize(lambda t: 0 if t < 0 else t**2)(x[1:3]) * x[0],
    truncated,
    lambda x: max(1e-3, x[1]) * min(x) * max(v**2 for v in x),
    lambda x: sum(v**3 if v > 0 else np.sin(v) for v in x),
    lambda x: sorted(x)[1] ** 3 * max(x, key=abs),
    lambda x: x[int(3 * x[0])] ** 3 + FIRST[(x**2 + 0.2).astype(int)] * x,
    lambda x: np.sum(x[: np.sum(x > 1)] ** 3) + [1, 2][round(x[0])] * x[1],
    lambda x: np.sum(np.arange(0, 4, x[0]) ** 2) + np.sum(x[np.where(x > 0)] ** 3),
    lambda x: np.piecewise(x, [x > 0], [lambda v: v / v.sum(), 0]),
    lambda x: x[0] * x[1] if x[0] != None and x[1] and "a" != x[2] else 0,  # noqa: E711
]


@pytest.mark.parametrize("f", FUNCTIONS)
def test_each_point_has_the_derivative_of_its_own_path(f):
    assert_right_at(f, FIRST, SECOND)


@pytest.mark.parametrize("name", BRANCHING)
def test_functions_that_give_indices(name):
    function = np.linalg.matrix_rank if "." in name else getattr(np, name)
    assert_right_at(lambda x: BRANCHING[name](function, x) ** 2, FIRST, SECOND)


def test_few_paths_hold_everywhere_in_patterns_code_and_pickles():
    H = sa.hessian(guarded, np.zeros(2))
    assert type(H) is sa.Derivative and H.pattern.nnz == 4
    namespace = {}
    exec(H.code("python"), namespace)
    expected = {(2, -1): [[0, 0], [0, 0]], (2, 1): [[2, 2], [2, -1]], (0.5, 1): [[0, 1], [1, -0.5]]}
    for evaluate in (H.dense, pickle.loads(pickle.dumps(H)).dense, namespace["derivative"]):
        for point, matrix in expected.items():
            assert_close(evaluate(np.array(point, float)), matrix)


@pytest.mark.parametrize("seed", range(8))
def test_random_trees_of_conditions(seed):
    """Conditions repeat and contradict each other. The oracle follows the same tree on numbers."""
    random = np.random.default_rng(seed)
    normals = random.normal(size=(4, 3))

    def tree(depth):
        return (random.integers(4), tree(depth - 1), tree(depth - 1)) if depth else random.normal(size=3)

    def leaf(x, node):
        return leaf(x, node[1 if normals[node[0]] @ x > 0 else 2]) if type(node) is tuple else node

    trees = tree(3), tree(seed % 4)
    g = sa.gradient(lambda x: sum(leaf(x, root) @ x**2 for root in trees), np.ones(3))
    points = random.normal(size=(30, 3))
    assert_close(g.dense(points), [2 * x * sum(leaf(x, root) for root in trees) for x in points])


@pytest.mark.parametrize("example", [np.ones(2), np.zeros(2)])
def test_a_call_raises_what_the_function_raises(example):
    g = sa.gradient(checked, example)
    assert_close(g([1, math.e]), [1, 2])
    with pytest.raises(AssertionError, match="must be positive"):
        g([1, -1])
    assert np.isnan(pickle.loads(pickle.dumps(g))([1, -1])).all() and g.pattern.nnz == 2


def test_a_path_beside_the_example_is_checked_too():
    g = sa.gradient(lambda x: 1e10 if x[0] <= 0 else x[0] * (2 if "traced" in repr(x) else 1), np.zeros(1))
    with pytest.raises(sa.SchuradError, match="when traced"):
        g([1])


def test_an_example_at_which_no_path_can_be_found():
    with pytest.raises(sa.SchuradError, match=r"(?s)raises AssertionError.*Give an example.*assert np\.all"):
        sa.gradient(lambda x: checked(x) * newton_root(x), np.zeros(2))


@pytest.mark.parametrize(
    "use",
    [
        lambda D: D.pattern,
        lambda D: D.values(FIRST),
        lambda D: D.code("c"),
        lambda D: D.to_sympy(),
        lambda D: D.at(**{"x[0]": 1}),
        pickle.dumps,
        sa.extended_jacobian,
    ],
)
@pytest.mark.parametrize(("f", "reason"), [(by_masks, "over 32 paths"), (lambda x: x[x.argmax()], "an index")])
def test_what_needs_every_path_says_why_it_is_refused(f, reason, use):
    with pytest.raises(sa.SchuradError, match=f"must hold on every path.*{reason}"):
        use(sa.jacobian(f, FIRST))


def test_every_member_that_gives_numbers_follows_the_path():
    H, point = sa.hessian(newton_root, [2.0, 1.0], lower=True), np.array([16.0, 3.0])
    exact = sa.hessian("sqrt(x)*y").dense(point)
    assert_close(copy.deepcopy(H)(point).toarray(), np.tril(exact))
    assert_close(H.matvec(point, [1, 2]), exact @ [1, 2])
    assert_close(H.factor(point)(exact), np.eye(2))
    assert H.check(point)
    assert_close(sa.jacobian(sa.gradient(newton_root, [2.0, 1.0])).dense(point), exact)
    assert_close(sa.derivative(H, degree=1).dense(point), sa.derivative("sqrt(x)*y", degree=3).dense(point), 1e-8)
    value, _, hessians = sa.derivative(newton_root, [2.0, 1.0], degree=(0, 1, 2)).dense([point, [4, 1]])
    assert_close(value, [12, 2])
    assert_close(hessians[0], exact)
    assert_close(sa.hessian(by_masks, FIRST).bind(np.ones(6)).dense(SECOND)[0, 0], -1 / SECOND[0] ** 2)


def test_branches_on_args():
    data = np.linspace(-1, 1, 9)
    g = sa.gradient(lambda x, d: np.sum(d[d > 0] * x[0] ** 2), [1.0], args=(data,))
    assert_close([g([1], data), g([1], abs(data))], [[5], [10]])
    assert_close(pickle.loads(pickle.dumps(g.bind(abs(data))))([2]), [20])


def test_args_that_cannot_be_traced_are_taken_as_numbers():
    g = sa.gradient(lambda x, A: x[0] ** 2 * np.linalg.eigvals(A).real.max(), [1.0], args=(np.eye(2),))
    assert_close([g([1], np.eye(2)), g([1], 3 * np.eye(2))], [[2], [6]])


def test_a_result_whose_shape_depends_on_the_path():
    J = sa.jacobian(lambda x: x[x > 0] ** 2, np.ones(2))
    assert J.dense([3, -1]).tolist() == [[6, 0]]
    with pytest.raises(sa.SchuradError, match=r"shape \(2,\) at this point, and \(\)"):
        sa.gradient(lambda x: x[0] if x[0] > 0 else x, np.ones(2))([-1, 1])


def test_a_branch_that_holds_at_one_point_does_not_hide_a_slope():
    def skipping_zeros(x):
        return sum(w * k for k, w in enumerate(x, 1) if w != 0)

    last = {"x": np.ones(2), "value": 2.0}

    def cached(x):
        if not np.allclose(x, last["x"]):
            last.update(x=x.copy(), value=x @ x)
        return last["value"]

    for example in (np.zeros(2), np.ones(2), np.array([2.0, 3.0])):
        assert sa.gradient(skipping_zeros, example)([0, 0]).tolist() == [1, 2]
        assert_close(sa.hessian(newton_root, example + 1).dense([1, 1]), [[-0.25, 0.5], [0.5, 0]], 1e-7)
        last.update(x=np.ones(2), value=2.0)
        assert sa.gradient(cached, example)([1, 1]).tolist() == [2, 2]


def test_three_ways_by_the_sign():
    g = sa.gradient(lambda x: np.sin(x[0]) if x[0] > 0 else x[0] if x[0] < 0 else 0.0, [1.0])
    assert [g([0]).item(), g([-1]).item()] == [1, 1]


def test_a_dict_as_a_cache():
    memo = {(1.0, 2.0): 2.0}

    def f(x):
        if tuple(x) not in memo:
            memo[tuple(x)] = x[0] * x[1]
        return memo[tuple(x)]

    g = sa.gradient(f, [3.0, 4.0])
    assert [g([1, 2]).tolist(), g([3, 4]).tolist(), g([5, 6]).tolist()] == [[2, 1], [4, 3], [6, 5]]


def test_bisection_is_refused():
    def f(x):
        low, high = 0.0, 9.0
        while high - low > 1e-12:
            middle = (low + high) / 2
            low, high = (middle, high) if middle**2 < x[0] else (low, middle)
        return low + x[1]

    with pytest.raises(sa.SchuradError, match=r"hide its slope.*sa\.implicit"):
        sa.gradient(f, [2.0, 1.0])


def test_a_series_that_guards_a_division_is_kept():
    def sinc(x):
        t = x[0] - x[1]
        return 1 - t**2 / 6 if abs(t) < 1e-5 else np.sin(t) / t

    for point in ([1, 1], [1, 1 + 1e-9]):
        assert_close(sa.hessian(sinc, point).dense(point), np.array([[-1, 1], [1, -1]]) / 3)


def test_paths_with_different_data_are_not_mixed():
    weights = np.ones(6)
    g = sa.gradient(lambda x: weights[x > 0] @ x[x > 0], FIRST)
    weights *= 2
    with pytest.raises(sa.SchuradError, match="no longer gives the same value"):
        g(SECOND)


def test_other_paths_leave_no_mark(capsys):
    log = []

    def f(x):
        if x[0] < 0:
            print("negative")
            log.append("negative")
        log.append(x[0])
        return x[x.argmax()] if len(x) > 1 else x[0]

    sa.gradient(f, [1.0])
    assert sa.gradient(f, [1.0, 2.0])([-1, -2]).tolist() == [1, 0]
    assert log == [1, 1] and not capsys.readouterr().out


def test_a_guard_keeps_a_dense_function_on_whole_arrays():
    X = np.random.default_rng(0).normal(size=(60, 60))

    def f(p):
        if p[0] <= 0:
            return p[1] ** 2
        K = np.zeros((60, 60))
        K += p[0] * X @ X.T
        K[X > 99] = 1
        K[np.diag_indices(60)] += p[1]
        return np.linalg.slogdet(K)[1]

    assert_right_at(f, [1, 2], [-1, 2])
    assert_right_at(f, [-1, 2], [1, 2])


@pytest.mark.parametrize("size", [2, 40])
def test_a_cholesky_factorisation_that_is_tried_again(size):
    def f(p):
        K = np.ones((size, size)) * p[0] + p[1] * np.eye(size)
        try:
            factor = np.linalg.cholesky(K)
        except np.linalg.LinAlgError:
            factor = np.linalg.cholesky(K + 3 * np.eye(size))
        return np.sum(np.log(np.diag(factor)))

    assert_right_at(f, [1, 2], [1, -1])


def test_threads_on_different_paths():
    g, points = sa.gradient(newton_root, [2.0, 1.0]), np.column_stack([np.geomspace(1e-3, 1e3, 24), np.ones(24)])
    with ThreadPoolExecutor(4) as pool:
        assert_close([slopes[0] for slopes in pool.map(g, points)], 0.5 / np.sqrt(points[:, 0]))


@pytest.mark.parametrize("method", ["SLSQP", "trust-constr"])
def test_a_problem_with_branches(method):
    def objective(x):
        return (newton_root([x[0] ** 2 + 1, 1]) - 3) ** 2 + (x[1] - 1) ** 2

    P = sa.Problem(objective, [1, 0], lambda x: x[[x.argmax()]])
    assert_close(scipy.optimize.minimize(**P.scipy(upper=2, method=method)).x, [2, 1], 1e-3)

"""NumPy functions with dense linear algebra: the choice of the route, and every member on it."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import schurad as sa
from benchmarks import dense_others, dense_workloads, workloads
from schurad.api.traced_derivative import traced_derivative, traced_of
from schurad.arrays.nodes import below
from schurad.backend.arrays import SizedProgram
from schurad.backend.lazy_traced import LazyTraced
from schurad.backend.plan.result import DensePlan
from schurad.readers.paths import read_callable
from tests.support import assert_close

RANDOM = np.random.default_rng(5)
X, Y = RANDOM.normal(size=(400, 20)), RANDOM.random(400) < 0.5
W = 0.2 * RANDOM.normal(size=20)


def loss(w, X=X, y=Y):
    z = X @ w
    return np.sum(np.logaddexp(0, z) - y * z) / len(y)


def logistic_hessian(w, X=X):
    s = 1 / (1 + np.exp(-X @ w))
    return X.T @ (X * (s * (1 - s))[:, None]) / len(X)


def route(derivative):
    traced = traced_of(derivative)
    return "sparse" if traced is None else "both" if traced.lazy.function.sparse else "dense"


def slope_along(f, x, v, step=1e-5):
    return (8 * (f(x + step * v) - f(x - step * v)) - (f(x + 2 * step * v) - f(x - 2 * step * v))) / (12 * step)


@pytest.mark.parametrize("name", [name for name in dense_workloads.NAMES if name != "network"])
def test_hessians_equal_those_written_by_hand(name):
    f, x, by_hand = dense_workloads.problem(name, 0.02 if name == "logistic" else 0.08)
    H = sa.hessian(f, x)
    matrix, expected = H.dense(x), by_hand(x)
    assert route(H) == "dense" and (matrix == matrix.T).all()
    np.testing.assert_allclose(matrix, expected, atol=1e-10 * abs(expected).max())


@pytest.mark.parametrize("name", dense_others.MAKERS)
def test_other_objectives_agree_with_differences(name):
    f, x = dense_others.problem(name, 0.15)
    v, H, g = np.cos(np.arange(len(x))), sa.hessian(f, x), sa.gradient(f, x)
    assert route(H) == "dense"
    assert g(x) @ v == pytest.approx(slope_along(f, x, v), rel=1e-6)
    change = slope_along(g, x, v)
    np.testing.assert_allclose(H.dense(x) @ v, change, atol=1e-7 * abs(change).max())


def test_the_graph_does_not_grow_with_the_data():
    def nodes(scale):
        f, x, _ = dense_workloads.problem("softmax_regression", scale)
        return len(below([traced_of(sa.hessian(f, x)).lazy.function.arrays.root]))

    assert nodes(0.01) == nodes(0.5) < 20


def ratings(x):
    users, items = np.arange(3000) % 500, np.arange(3000) * 7 % 499
    U, V = x.reshape(2, 500, 5)
    return np.sum((np.sum(U[users] * V[items], axis=1) - 1) ** 2)


def heat_steps(u):
    for _ in range(12):
        u = u[1:-1] + 0.1 * (u[:-2] + u[2:] - 2 * u[1:-1]) ** 3
    return np.sum(u[:, None] ** 2 * np.arange(10.0))


TIMES = np.linspace(0, 1, 20_000)
BAND = np.eye(300) + np.eye(300, k=1)


@pytest.mark.parametrize(
    ("f", "size", "expected"),
    [
        (workloads.brybnd, 2000, "sparse"),
        (ratings, 5000, "sparse"),
        (heat_steps, 5000, "sparse"),
        (lambda x: np.sum(np.cos(BAND @ x)), 300, "sparse"),
        (lambda x: np.sum(np.linalg.det(x.reshape(-1, 3, 3)) ** 2), 9000, "sparse"),
        (lambda p: np.sum((p[0] * np.exp(p[1] * TIMES) - TIMES) ** 2), 2, "sparse"),
        (lambda x: np.log(np.sum(np.exp(x))), 1000, "dense"),
        (lambda x: np.sum(np.cumsum(x) ** 4), 300, "dense"),
        (lambda x: loss(x) + workloads.cosine(x), 20, "dense"),
        (lambda x: 2 * (loss(x[:20]) - workloads.cosine(x)), 2000, "both"),
    ],
)
def test_the_route_follows_the_cost(f, size, expected):
    assert route(sa.hessian(f, np.linspace(0.1, 0.9, size))) == expected


def test_an_order_or_a_function_that_arrays_lack_takes_the_tape():
    assert route(sa.hessian(loss, W, order="reverse")) == "sparse"
    H = sa.hessian(lambda w: loss(w) + np.sort(w[:3])[0] ** 2, W)
    assert route(H) == "sparse"
    assert_close(H.dense(W), logistic_hessian(W) + 2 * np.diag(W == W[:3].min()))


def test_a_refusal_names_the_call_that_arrays_lack():
    with pytest.raises(sa.SchuradError, match=r"(?s)numpy\.sort.*np\.sort\(x\)"):
        sa.gradient(lambda x: np.sort(x)[0] + np.linalg.inv(np.diag(x)).sum(), np.ones(40))


def mixed(x):
    return 3 * loss(x[5:25]) - workloads.cosine(x)


@pytest.mark.parametrize("lower", [False, True])
def test_members_of_a_sum_with_both_kinds_of_term(lower):
    x = np.linspace(-0.3, 0.41, 400)
    expected = -sa.hessian(workloads.cosine, x).dense(x)
    expected[5:25, 5:25] += 3 * logistic_hessian(x[5:25])
    made = sa.hessian(mixed, x, lower=lower)
    for H in (made, pickle.loads(pickle.dumps(made))):
        stored = np.tril(expected) if lower else expected
        assert route(H) == "both" and (H.pattern.toarray() == (stored != 0)).all()
        assert_close(H.dense(x), expected)
        assert_close(H(x).toarray(), stored)
        assert_close(H.values(x, out=np.empty(H.pattern.nnz)), scipy.sparse.csr_array(stored).data)
    assert_close(made.matvec(x, x), expected @ x)
    assert_close(made.factor(x, shift=9.0)(x), np.linalg.solve(expected + 9 * np.eye(400), x))


def test_gradient_of_a_sum_with_both_kinds_of_term():
    x = np.linspace(-0.3, 0.41, 400)
    g, v = sa.gradient(mixed, x), np.cos(np.arange(400))
    assert g(x) @ v == pytest.approx(slope_along(mixed, x, v)) == g.matvec(x, v)
    assert_close(g.values(x), g.rmatvec(x, [1.0]))
    assert sa.derivative(mixed, x, degree=1).pattern.tolist() == [[k] for k in range(400)]
    assert sa.jacobian(g).check(x)


def residuals(w, X, shift):
    return np.tanh(X @ w + shift).reshape(-1, 2)


def test_jacobian_and_weighted_hessian():
    J, H = sa.jacobian(residuals, W, args=(X, 0.5)), sa.hessian(residuals, W, args=(X, 0.5))
    t, u = np.tanh(X @ W + 0.1), np.sin(np.arange(400.0))
    assert route(J) == route(H) == "dense" and J.shape == (400, 20)
    assert_close(J(W, X, 0.1).toarray(), expected := (1 - t**2)[:, None] * X)
    assert_close(J.matvec(W, W, X, 0.1), expected @ W)
    assert_close(J.rmatvec(W, u, X, 0.1), u @ expected)
    assert_close(H.dense(W, u, X, 0.1), X.T @ ((-2 * u * t)[:, None] * expected))
    assert_close(H.dense(W, u[:100], X[:100], 0.1), X[:100].T @ ((-2 * u * t)[:, None] * expected)[:100])
    assert J.check(W, X, 0.1) and H.check(W, u, X, 0.1)


def test_arguments_may_change_their_length():
    H = sa.hessian(loss, W, args=(X, Y))
    for rows in (400, 7, 250, 7):
        assert_close(H.dense(W, X[:rows], Y[:rows]), logistic_hessian(W, X[:rows]))
    assert_close(H.bind(X[:9], y=Y[:9])(W).toarray(), logistic_hessian(W, X[:9]))
    with pytest.raises(sa.SchuradError, match=r"does not take arguments of these shapes; it had X: \(400, 20\)"):
        H.dense(W, X[:10], Y)
    with pytest.raises(sa.SchuradError, match="y was fixed"):
        H.dense(W, X, ~Y)
    with pytest.raises(sa.SchuradError, match="a pickle or a deep copy does not hold it"):
        pickle.loads(pickle.dumps(H)).dense(W, X[:10], Y[:10])


def test_bound_copies_batches_and_points_by_name():
    H = sa.hessian(loss, W, args=(X, 1.0 * Y))
    bound, points = pickle.loads(pickle.dumps(H.bind(X=2 * X))), np.stack([W, -W, 2 * W])
    expected = [logistic_hessian(w, 2 * X) for w in points]
    assert_close(bound.dense(points, 1.0 * Y), expected)
    with ThreadPoolExecutor(2) as pool:
        assert_close(bound.dense(points, 1.0 * Y, executor=pool), expected)
    assert_close(bound.dense({"x": W, "y": 1.0 * Y}), expected[0])
    assert bound.check(W, 1.0 * Y) and H.variables[1] == "x[1]"


def test_members_that_need_single_entries():
    g, scope = sa.gradient(loss, W), {}
    assert route(g) == "dense" and g.operations["mul"] >= 2 * X.size
    exec(g.code("python"), scope)
    assert_close(scope["derivative"](W), g(W))


def test_a_problem_takes_the_route_too():
    options = pickle.loads(pickle.dumps(sa.Problem(loss, W, args=(X, Y)))).scipy(method="trust-exact")
    assert route(options["jac"].__self__._parts[1]) == "dense" and options["fun"](W) == pytest.approx(loss(W))
    best = scipy.optimize.minimize(**options, tol=1e-10).x
    np.testing.assert_allclose(X.T @ (1 / (1 + np.exp(-X @ best)) - Y), 0, atol=1e-6)
    callbacks = sa.Problem(lambda w: loss(w)[None], W, lambda w: w @ w).ipopt()
    assert_close(callbacks.hessian(W, [0.5], 1), (logistic_hessian(W) + np.eye(20))[callbacks.hessianstructure()])


def distances(x):
    points = x.reshape(-1, 2)
    return np.linalg.norm(points[:, None] - points, axis=2)


@pytest.mark.parametrize(
    "f", [lambda x: np.sum((distances(x) - 1) ** 2), lambda x: np.sum((1 / distances(x))[~np.eye(60, dtype=bool)])]
)
def test_a_constant_zero_hides_an_infinite_slope_as_on_the_tape(f, monkeypatch):
    monkeypatch.setattr("schurad.backend.lazy_arrays._SPARSE_ON_TAPE", 100)
    x = RANDOM.normal(size=120)
    with np.errstate(divide="ignore"):
        H, expected = sa.hessian(f, x), sa.hessian(f, x, order="reverse").dense(x)
    assert route(H) == "dense" and np.isfinite(expected).all()
    for _ in range(2):
        np.testing.assert_allclose(H.dense(x), expected, atol=1e-12 * abs(expected).max())


def test_a_point_outside_the_domain_gives_nan_without_a_tape(monkeypatch):
    monkeypatch.setattr("schurad.backend.lazy_arrays._SPARSE_ON_TAPE", 100)
    monkeypatch.delattr("schurad.backend.lazy_arrays.write_out")
    assert np.isnan(sa.hessian(lambda w: np.sum(np.sqrt(9 + X @ w)), W).dense(100 * W)).all()


def recurrent(p, steps):
    state, total = np.ones((30, 6)), 0
    for k in range(steps):
        state = np.tanh(state @ p[:36].reshape(6, 6) + X[k : k + 30, :2] @ p[36:].reshape(2, 6))
        total = total + np.sum(state[:, 0] ** 2)
    return total


@pytest.mark.parametrize("steps", [3, 16])  # the entries keep their structure, or become dense
def test_a_loop_over_small_matrices(steps):
    p, v = 0.3 * RANDOM.normal(size=(2, 48))
    H = traced_derivative(LazyTraced(read_callable(recurrent, p, (steps,), "arrays"), "hessian"))
    assert_close(H.dense(p, steps) @ v, H.matvec(p, v, steps))
    expected = slope_along(lambda q: slope_along(lambda r: recurrent(r, steps), q, v, 1e-3), p, v, 1e-3)
    assert v @ H.dense(p, steps) @ v == pytest.approx(expected, 1e-6)
    assert steps < 16 or route(sa.hessian(recurrent, p, args=(steps,))) == "dense"


@pytest.mark.parametrize("formula", ["sum(tanh(A@tanh(A@x + y) + x).^2)", "tanh(A@tanh(A@x + y) + x)"])
def test_dense_entries_give_the_same_blocks_for_several_variables(formula, monkeypatch):
    derive = sa.hessian if formula.startswith("sum") else sa.jacobian
    text, point = f"A: [n, n]; x, y: [n]; f(A, x, y) = {formula}", {"A": X[:4, :4], "x": W[:4], "y": W[4:8]}
    expected = derive(text).dense(point)
    monkeypatch.setattr("schurad.system.blocks._LONGEST_PATH", 0)
    assert_close(derive(text).dense(point), expected)


def test_a_gaussian_process_takes_few_products_of_matrices():
    f, x, _ = dense_workloads.problem("gaussian_process", 0.1)
    function = traced_of(sa.hessian(f, x)).lazy.definition
    plan = DensePlan(SizedProgram(function.dense(), {}, function.function.constants).matrix).plan
    steps = [step for stage in plan.stages for step in stage.steps]
    assert sum(step.shape == (60, 60) and bool(step.summed) and step.kind != "call" for step in steps) <= 3


def test_closed_over_arrays_are_copied():
    data = X.copy()
    H = sa.hessian(lambda w: loss(w, data), W)
    data[:] = 0
    assert_close(H.dense(W), logistic_hessian(W))


def test_the_guard_sees_a_difference_on_whole_arrays():
    def f(x):
        K = np.diag(x) + (2 if "traced" in repr(x) else 1)
        return np.linalg.slogdet(K)[1]

    with pytest.raises(sa.SchuradError, match="At the example, the function gives"):
        sa.hessian(f, np.ones(40))


def test_matrix_form_uses_the_names_of_the_function():
    A = X.copy()
    assert str(sa.hessian(lambda x: np.sum(np.exp(A @ x)), W).matrix_form()) == "H = A'@diag(exp(A@x))@A"


@pytest.mark.parametrize(
    "sums",
    [
        lambda x: np.cumsum(x) * np.cumsum(x),
        lambda x: np.cumsum(x[::-1]) * np.cumsum(x),
        lambda x: np.cumsum(x[::-1])[3:] * np.cumsum(x[::-1] ** 2)[:-3],
        lambda x: np.cumsum(x[5:])[2:] * np.cumsum(np.exp(x))[:-7],
        lambda x: np.cumsum(X[:, :1] * np.sin(X @ x[:20])[:, None] * np.ones(30), axis=0)[::-1].cumsum(axis=0) / 400,
    ],
)
def test_running_sums_equal_those_on_a_tape(sums):
    def f(x):
        return np.sum(np.cos(sums(x)))

    x = np.random.default_rng(0).normal(size=40) / 4
    H = traced_derivative(LazyTraced(read_callable(f, x, (), "arrays"), "hessian"))
    tape = sa.hessian(f, x, order="forward")
    assert route(H) == "dense"
    assert_close(H.dense(x) @ x, tape.matvec(x, x))


def triangles_by_index(x):
    everywhere = np.zeros_like(x, shape=(2000, 2))
    everywhere[np.arange(1, 1999)] = x
    corners = everywhere[np.arange(1998)[:, None] + [0, 1, 2]]
    return np.array([[1, 0.5], [0, 1]]) @ (corners[:, 1:] - corners[:, :1])


def cells_by_slices(x):
    grid = x.reshape(54, 37, 2)
    edges = np.stack([grid[1:, :-1] - grid[:-1, :-1], grid[:-1, 1:] - grid[:-1, :-1]], -1)
    return edges @ np.array([[1, 0.5], [0, 1]])


@pytest.mark.parametrize("elements", [triangles_by_index, cells_by_slices])
@pytest.mark.parametrize("kind", [sa.hessian, sa.jacobian])
def test_a_mesh_with_small_matrix_products_stays_sparse(elements, kind, monkeypatch):
    monkeypatch.setattr("schurad.readers.numpy_code.LARGE_STEP", 0)  # so that the routes are compared
    monkeypatch.setattr("schurad.readers.numpy_code._LARGE_STEP_PER_VARIABLE", 0)

    def energy(x):
        F = elements(x)
        C = F.mT @ F
        each = np.sum((C @ C) ** 2, axis=(-2, -1)) / np.linalg.det(C)
        return each.sum() if kind is sa.hessian else each

    D = kind(energy, RANDOM.normal(size=(1998, 2)))
    assert route(D) == "sparse" and D.pattern.nnz < 20 * 3996

"""The comparison of each trace with the function on plain numbers: what it catches, and what it must let pass."""

import functools
import itertools
import random
import subprocess
import sys
import threading
import types
import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.special

import schurad as sa
from schurad.readers.tracing import registry, side_effects

X = np.array([0.3, -1.2, 0.8, 1.9, -0.4, 1.1])
HILBERT = scipy.linalg.hilbert(12)
calls = 0


def is_plain(x):
    return "traced" not in repr(x)


def two_faced(x):
    return np.sum(x**2) * (1.001 if is_plain(x) else 1)


@pytest.mark.parametrize(
    "entry",
    [
        sa.gradient,
        sa.jacobian,
        sa.hessian,
        functools.partial(sa.derivative, degree=3),
        sa.gradient_system,
        sa.extended_jacobian,
        sa.Problem,
    ],
)
def test_every_entry_point_is_guarded(entry):
    with pytest.raises(sa.SchuradError, match=r"(?s)gives 7\.15715, but 7\.15 when.*In two_faced, at .*test_guard\.py"):
        entry(two_faced, X)


@pytest.mark.parametrize(
    ("f", "found"),
    [
        (lambda x: x + (np.arange(6) == 2) * is_plain(x), r"as item \[2\] of its result"),
        (lambda x: x if is_plain(x) else x[1:], "gives 6 numbers, but 5"),
        (lambda x: x if is_plain(x) else np.log(x), "gives 0.3 as item"),
        (lambda x: x[1] if is_plain(x) else np.log(x[1]), "but nan"),
        (lambda x: np.where(x[0] > 0, two_faced(x), np.log(0 * x[0])), "7.15715"),
        (lambda x: two_faced(x) + np.random.normal(), "when traced"),
        (functools.partial(lambda rng, x: two_faced(x) + rng.normal(), np.random.default_rng(0)), "when traced"),
        (lambda x: two_faced(x) + np.linalg.det(np.outer(x, x) + np.eye(6)), "when traced"),
    ],
)
def test_disagreements(f, found):
    with pytest.raises(sa.SchuradError, match=found):
        sa.jacobian(f, X)


@pytest.mark.parametrize("n", [3, 40, 50_000])
def test_a_planted_wrong_rule_is_caught_at_any_size(n, monkeypatch):
    def f(x, scale, data):
        return scale * np.cumsum(np.cbrt(x) * data).sum() + (x[:3, None] * x).max(axis=0).sum() + x[0] * x[1]

    x = np.linspace(1, 2, n)
    sa.gradient(f, x, args=(2.0, x))
    monkeypatch.setitem(registry.UFUNCS, "cbrt", lambda recorder, a: a**0.3333)
    with pytest.raises(sa.SchuradError, match="At the example"):
        sa.gradient(f, x, args=(2.0, x))


def chaotic(x):
    for _ in range(300):
        x = 3.9 * np.sin(x) ** 3 * (1 - np.sum(x) / 17)
        x = (7.3 * x) % 1.0
    return x


def raising(x):
    with np.errstate(all="raise"):
        return np.log(x)


def warning(x):
    if is_plain(x):
        warnings.warn("only on numbers", stacklevel=1)
    return np.mean(x[:0]) if is_plain(x) else x[0]


def partly_set(x):
    out = np.empty_like(x)
    out[1:] = x[1:]
    return out


TENTHS = np.full(1000, 0.1)
RIGHT = {
    "cancellation": (lambda x: np.sum(x) - 100, TENTHS),
    "a long sum": (lambda x: np.sum(x) - 1e5, np.full(1_000_000, 0.1)),
    "lost digits": (lambda x: np.sum(x), np.array([1e16, 1, 1, 1, 1, 1, 1, 1, -1e16, 1, 1, 1, 1, 1, 1, 1])),
    "a step": (lambda x: np.floor(np.sum(x) + np.arange(500)), TENTHS),
    "a comparison": (lambda x: np.where(np.sum(x) >= 100, x, -x), TENTHS),
    "an equality": (lambda x: np.where(np.sum(x) == np.sum(TENTHS), x, -x), TENTHS),
    "a root of noise": (lambda x: np.sqrt(np.sum(x) - 100), TENTHS),
    "a quotient of noise": (lambda x: (x[0] - x.mean()) / x.std(), TENTHS),
    "chaos": (chaotic, np.linspace(0.1, 0.9, 20)),
    "chaos in scalars": (chaotic, np.array([0.3, 0.4])),
    "a constant ill-conditioned matrix": (lambda x: np.linalg.solve(HILBERT, x), HILBERT.sum(axis=1)),
    "an ill-conditioned matrix": (np.linalg.inv, HILBERT),
    "rows that LAPACK does not scale": (lambda a: np.linalg.solve(a, [1e20, 2]), np.array([[1.5, 1e20], [1, 1]])),
    "a singular matrix": (np.linalg.inv, np.zeros((3, 3))),
    "a singular determinant": (np.linalg.det, np.arange(25.0).reshape(5, 5) / 7),
    "an indefinite matrix": (np.linalg.cholesky, -np.eye(3)),
    "0 × ∞": (lambda x: np.eye(2) @ np.log(x), np.array([0.0, 2])),
    "0 × ∞, made finite": (lambda x: np.nansum(np.eye(2) @ np.log(x)), np.array([-1.0, 2])),
    "a pole": (lambda x: scipy.special.beta(x[0], x[1]), np.array([-2.0, 1])),
    "an error on numbers": (raising, np.zeros(2)),
    "a warning on numbers": (warning, X),
    "a gap beside a knot": (lambda x: np.interp(x, [0, 1, 2], [1, np.nan, 3]), np.zeros(1)),
    "garbage": (lambda x: np.hypot.reduce(x) + x.prod(), np.array([5e-324, 1e300, 1e300, np.nan, 1e-310])),
    "unset items": (partly_set, X),
    "integers": (lambda x: np.reciprocal(x) + np.zeros_like(x), np.arange(1, 4)),
    "float32": (lambda x: np.exp(x) / 3, X.astype(np.float32)),
    "constants in float32": (lambda x: (x > 0) * X.astype(np.float32) / 3 * x, X),
    "NumPy's float16": (lambda x: np.exp(x > 0) * x, X),
    "only traced": (lambda x: x[0].sin(), X),
    "a generator of its own": (lambda x: x * np.random.default_rng().normal(size=6), X),
    "a generator with few outcomes": (lambda x: x[0] * random.SystemRandom().choice([1, 2, 3, 4, 5]), X),
}


@pytest.mark.parametrize("name", RIGHT)
@pytest.mark.filterwarnings("error")
def test_a_right_trace_is_not_refused(name):
    f, example = RIGHT[name]
    assert sa.jacobian(f, example).shape[-1] == example.size


def test_global_generators_are_left_as_by_one_call():
    def f(x):
        return x * np.random.normal(size=6) * random.random() * own.normal()

    def start():
        np.random.seed(1)
        random.seed(2)
        return np.random.default_rng(3)

    own = start()
    expected, following = f(np.ones(6)), f(np.ones(6))
    own = start()
    assert sa.jacobian(f, X)(X).diagonal() == pytest.approx(expected)
    assert f(np.ones(6)).tolist() == following.tolist()


def test_side_effects_happen_once(capsys):
    class Model:
        instances = 0

        def __init__(self):
            self.steps = 0

        def __call__(self, x, data, options):
            global calls
            nonlocal count
            calls, count = calls + 1, count + 1
            self.steps += 1
            Model.instances += 1
            state.visits["f"] = state.visits.get("f", 0) + 1
            options["seen"].append(count)
            work[:] += 1
            x *= count
            data += 1
            print("called")
            print("called", file=sys.stderr)
            return np.sum(x * data * work) * calls

    global calls
    calls = count = 0
    model, state, work = Model(), types.SimpleNamespace(visits={}), np.zeros(6)
    example, data, options = X.copy(), np.ones(6), {"seen": []}
    sa.gradient(model, example, args=(data, options))
    assert (calls, count, model.steps, Model.instances) == (1, 1, 1, 1)
    assert (state.visits, options) == ({"f": 1}, {"seen": [1]})
    assert (example.tolist(), data.tolist(), work.tolist()) == (X.tolist(), [1] * 6, [1] * 6)
    assert tuple(capsys.readouterr()) == ("called\n", "called\n")


def test_an_array_too_large_to_copy_is_not_written_twice(monkeypatch):
    monkeypatch.setattr(side_effects, "_MOST_BYTES", 10)
    work = np.zeros(6)
    part = work[:3]
    sa.jacobian(lambda x: x * np.add(work, 1, out=work) * part[0], X)
    assert work.tolist() == [1] * 6 and work.flags.writeable and part.flags.writeable


def test_writes_to_tables_sparse_matrices_and_slots_happen_once():
    pandas = pytest.importorskip("pandas")

    class Count:
        __slots__ = ("calls",)

    table, matrix, count = pandas.DataFrame({"n": [0.0, 1]}), scipy.sparse.eye_array(2, format="csr"), Count()

    def f(x):
        table["n"] += 1
        matrix.data *= 2
        count.calls = getattr(count, "calls", 0) + 1
        return two_faced(matrix @ x * table["n"].to_numpy())

    with pytest.raises(sa.SchuradError, match="At the example"):
        sa.gradient(f, np.ones(2))
    assert (table["n"].tolist(), matrix.data.tolist(), count.calls) == ([1, 2], [2, 2], 1)


def test_an_iterator_is_advanced_once():
    counter = itertools.count(1)
    assert sa.gradient(lambda x: x[0] * next(counter), [1.0])([1]) == 1
    assert next(counter) == 2


def test_caches_of_traced_values():
    memo, last = {}, [None]

    @functools.cache
    def hidden():
        return {}

    def f(x):
        return memo.setdefault("sine", np.sin(x)) + hidden().setdefault("square", x**2)

    def remembering(x):
        if last[0] is None or not np.array_equal(x, last[0][0]):
            last[0] = x.copy(), x**3
        return last[0][1]

    assert sa.jacobian(f, X)(X).diagonal() == pytest.approx(np.cos(X) + 2 * X)
    assert sa.jacobian(remembering, X)(X).diagonal() == pytest.approx(3 * X**2)


@pytest.mark.parametrize("factors", [[1, 2, 3, 4], [1, 2, 2, 2], [1, 2, 1, 2]])
def test_state_that_is_out_of_reach(factors):
    hidden = functools.cache(lambda: list(factors) + factors[2:] * 50)
    assert sa.gradient(lambda x: x[0] * hidden().pop(0), [1.0])([1]) == 1


def test_threads_leave_the_streams_and_the_warning_filters_alone():
    stream, filters, together = sys.stdout, list(warnings.filters), threading.Barrier(4)

    def f(x):
        together.wait(timeout=60)
        return x**2

    threads = [threading.Thread(target=sa.jacobian, args=(f, X)) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sys.stdout is stream and warnings.filters == filters


def test_the_guard_compiles_nothing():
    code = """
import sys, numpy as np, schurad as sa
sa.gradient(lambda x: np.sum(np.sin(x) ** 2), np.ones(100_000))
sys.exit(bool({"numba", "llvmlite"} & sys.modules.keys()))"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

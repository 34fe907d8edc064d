"""Ordinary ways of building arrays, in functions, methods and other packages; and what tracing leaves behind."""

import dataclasses
import math
import queue
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.sparse

import schurad as sa
from schurad.readers.tracing import python_functions
from tests.readers.tracing.finite_differences import assert_right_at
from tests.support import assert_close

FIRST, SECOND = np.array([[0.31, 1.23, 0.82], [0.77, 0.59, 1.41]])
DATA, BUFFER = np.array([1.0, -2.0, 0.5]), np.empty((3, 2), order="F")
COLUMN = BUFFER[::-1, 1]


def filled(x):
    out = np.zeros(4)
    for k in range(3):
        out[k + 1] = out[k] * x[k] + math.sin(float(x[k]))
    return out


def in_a_buffer(x):
    BUFFER.fill(2.0)
    COLUMN[:2] = x[:2] ** 2
    np.multiply(x, COLUMN, out=BUFFER[:, 0])
    return -BUFFER.T @ x + sum(COLUMN) + np.concatenate([COLUMN, COLUMN])[:2]


def through_an_alias(x):
    def add(total, value):
        total += value

    rows = [DATA.copy(), DATA * 0]
    add(rows[0], x**2)
    np.add.at(rows[1], [0, 0, 2], x)
    np.copyto(rows[1], x, where=DATA < 0)
    first, *_ = rows[0]
    return np.vstack(rows) * math.hypot(*rows[1]) * first


def diagonal_and_flat(x):
    A = np.eye(3)
    A.flat[1] = x[0]
    np.fill_diagonal(B := np.ones((3, 3)), 2 + x)
    A[2, :2] = x[1], 1.0
    return np.linalg.solve(A @ B, [x[2], 1, 2])


@dataclasses.dataclass
class Vector:
    x: float
    y: float

    def __post_init__(self):
        self.x = float(self.x)

    def __rmul__(self, factor):
        return Vector(float(factor) * self.x, factor * self.y)

    def __getitem__(self, k):
        return math.exp([self.x, self.y][k])

    @property
    def length(self):
        return math.sqrt(self.x**2 + self.y**2)

    @length.setter
    def length(self, value):
        self.x, self.y = math.log(value), 0


def with_objects(x):
    v = x[2] * Vector(x[0], x[1])
    v = dataclasses.replace(v, x=v.x * x[1])
    v.length = v.length + v[1]
    return v.x


def with_every_statement(x, *rest, **options):
    """Each of these has instructions of its own in some version of Python."""

    def twice(function):
        return lambda *given, **named: 2 * function(*given, **named)

    @twice
    @twice
    def root(v, *, shift=0):
        return math.sqrt(v + shift)

    @dataclasses.dataclass
    class Local:
        def __call__(self, v):
            return math.cos(v)

    class Derived(Local):
        def __call__(self, v):
            return super().__call__(v) * float(v)

    def items():
        yield from (math.exp(v) for v in x)

    with np.errstate(all="raise"):
        try:
            return {}["missing"]
        except KeyError:
            total = root(x[0], shift=1) + root(*x[1:2], **{"shift": 2}) + Derived()(x[2])
        finally:
            message = "%.3f" % x[0] + f"{x[1]:.3f}"  # noqa: UP031
    assert message, "a message"
    return total * math.fsum(items()) * sum(map(math.tanh, [v for v in x if v is not None]))


FUNCTIONS = [
    filled,
    in_a_buffer,
    through_an_alias,
    diagonal_and_flat,
    with_objects,
    with_every_statement,
    eval("lambda x: math.log(x[0], x[1] + 2) * np.float64(x[2])"),  # a function without source
    lambda x: np.exp(np.array([x[0], 1.0])) + np.asarray(x, dtype=float).max() + np.array(x, ndmin=2)[0, :2],
    lambda x: np.linalg.det([[x[0], 1], [2, x[1]]]) * np.linalg.inv(np.array([[x[0], 3], [2, x[2]]])),
    lambda x: np.sum([x[0] ** 2, 1]) + DATA.dot(x**2) + np.dot(DATA, [x[0], x[1] ** 2, 1]) + DATA * [x[0] ** 2, 1, 2],
    lambda x: np.require([x[0], 2], float, ["C", "W"]) * np.longdouble(x[1]) * np.asarray(x, np.longdouble)[2],
    lambda x: np.full(2, x[0]) * np.fromiter((v**2 for v in x), float)[1:] * np.r_[x[2], 1],
    lambda x: np.vectorize(lambda v, k: math.sin(v) * k * x[0])(x, DATA),
    lambda x: np.polynomial.Chebyshev(x)(DATA * x[0]) + np.poly1d([1, 2, 3])(x[2]),
    lambda x: scipy.integrate.simpson(np.exp(x), x=np.cumsum(x)) + scipy.sparse.eye_array(3) @ np.asarray(x**2),
    lambda x: x**2 if type(x) is np.ndarray and isinstance(x[0], float) and np.isscalar(x[0]) else x,
]


@pytest.mark.parametrize("f", FUNCTIONS)
def test_ways_of_building(f):
    assert_right_at(f, FIRST, SECOND)
    assert sa.jacobian(f, FIRST).pattern.nnz  # none of these is a branch


@pytest.mark.parametrize("name", sorted(python_functions._MATH))
def test_math(name):
    function, count = getattr(math, name), 2 if name in ("atan2", "copysign", "fmod", "pow", "hypot") else 1
    extra, shift = [3] if name == "ldexp" else [], name == "acosh"
    assert_right_at(lambda x: np.multiply(function(*(x[:count] + shift), *extra), x[2]), FIRST, SECOND)


def test_code_that_numba_compiles():
    numba = pytest.importorskip("numba")

    @numba.njit
    def squares(x):
        out = np.empty(len(x))
        for k in range(len(x)):
            out[k] = x[k] ** 2
        return out

    assert_close(sa.jacobian(squares, FIRST).dense(SECOND), np.diag(2 * SECOND))


def test_a_filled_array_keeps_the_pattern_sparse():
    def f(x):
        out = np.zeros(len(x))
        out[1:] = x[1:] * x[:-1]
        return out

    assert sa.jacobian(f, np.zeros(5000)).pattern.nnz == 2 * 4999


@pytest.mark.parametrize("fails", [False, True])
def test_no_traced_value_stays_in_an_installed_package(fails, monkeypatch):
    package = types.ModuleType("installed")
    package.__file__ = "/site-packages/installed.py"
    monkeypatch.setitem(sys.modules, "installed", package)
    source = """
import numpy as np
class Model:
    def __init__(self):
        self.work, self.history, self.cache = np.ones(3), [], {}
    def loss(self, x):
        self.work[:2] = x[:2]
        self.history.append(x[0])
        self.last, self.cache["loss"] = x, self.work @ x
        return self.cache["loss"]
"""
    exec(source, vars(package))
    model = package.Model()
    if fails:
        with pytest.raises(sa.SchuradError, match="eigvals"):
            sa.gradient(lambda x: model.loss(x) + np.linalg.eigvals(np.diag(x))[0], FIRST)
        assert (model.work.tolist(), model.history, model.cache) == ([1, 1, 1], [], {}) and not hasattr(model, "last")
    else:
        assert_close(sa.gradient(lambda x: model.loss(x), FIRST)(SECOND), [2 * SECOND[0], 2 * SECOND[1], 1])
        assert (model.work.tolist(), model.history) == ([*FIRST[:2], 1], [FIRST[0]])
    assert "traced" not in repr(vars(model))


def test_no_traced_value_stays_in_a_dict_with_attributes():
    result = scipy.optimize.OptimizeResult(value=0)
    with pytest.raises(sa.SchuradError, match="eigvals"):
        sa.gradient(lambda x: setattr(result, "value", x @ x) or np.linalg.eigvals(np.diag(x))[0], FIRST)
    assert result == {"value": 0}


def test_the_random_numbers_of_other_threads_do_not_repeat():
    draws, pool = queue.SimpleQueue(), ThreadPoolExecutor(1)

    def f(x):
        draws.put(pool.submit(eval, "np.random.rand()", {"np": np}).result())
        return x @ x

    with pool:
        sa.gradient(f, FIRST)
    assert len({draws.get_nowait(), draws.get_nowait(), np.random.rand()}) == 3


def test_a_function_that_a_trace_has_defined_works_afterwards():
    kept = queue.SimpleQueue()
    sa.gradient(lambda x: kept.put(lambda v: math.sqrt(v[0]) + v.real[1]) or x[0], FIRST)
    assert kept.get()(np.array([4.0, 1.0])) == 3

"""SciPy's functions are followed however the user's code reaches them, and nothing global changes meanwhile."""

import builtins
import dataclasses
import functools
import math
import queue
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from scipy import special
from scipy.special import logsumexp

import schurad as sa
from tests.support import assert_close

X = np.array([0.3, -1.2, 0.7])
SOFTMAX = np.exp(X) / np.exp(X).sum()
TABLE = {"size": 3, "losses": [logsumexp]}
calls = 0


def helper(x):
    return logsumexp(x)


def imports_a_name(x):
    from scipy.special import logsumexp as total

    return total(x)


def imports_a_module(x):
    import scipy.special as functions

    return functions.logsumexp(x)


def with_defaults(x, first=logsumexp, *, second=helper):
    return (first(x) + second(x)) / 2


def recursive_closure():
    def f(x, depth=2):
        return f(x, depth - 1) if depth else total(x)

    total = logsumexp
    return f


def decorated(function):
    @functools.wraps(function)
    def wrapper(x):
        return function(x)

    return wrapper


class Base:
    def loss(self, x):
        return self.total(x)

    @staticmethod
    def total(x):
        return special.logsumexp(x)


class Model(Base):
    __slots__ = ("x",)

    def __call__(self, x):
        assert isinstance(self, Base)
        assert type(self) is Model
        self.x = x
        return self.value

    @property
    def value(self):
        return self.loss(self.x)

    def loss(self, x):
        return super().loss(x)

    @classmethod
    def of(cls, x):
        return cls()(x)

    def __matmul__(self, x):
        return helper(x)


@dataclasses.dataclass(frozen=True)
class Fit:
    x: np.ndarray
    loss: float = 0.0

    def __post_init__(self):
        object.__setattr__(self, "loss", logsumexp(self.x))


MODEL, MODULE = Model(), types.ModuleType("users_module")
MODULE.helper, SETTINGS = helper, types.SimpleNamespace(loss=logsumexp)
WAYS = {
    "itself": logsumexp,
    "global": helper,
    "module": lambda x: scipy.special.logsumexp(x),
    "import of a name": imports_a_name,
    "import of a module": imports_a_module,
    "defaults": with_defaults,
    "closure": recursive_closure(),
    "decorator": decorated(helper),
    "partial": functools.partial(logsumexp, axis=0),
    "containers": lambda x: sum(loss(x) for loss in TABLE["losses"]),
    "user's module": lambda x: MODULE.helper(x),
    "namespace": lambda x: SETTINGS.loss(x),
    "object": Model(),
    "bound method": MODEL.loss,
    "method": lambda x: MODEL.loss(x),
    "class method": lambda x: Model.of(x),
    "operator": lambda x: MODEL @ x,
    "constructor": lambda x: Fit(x).loss,
    "list of items": lambda x: logsumexp([x[0], x[1], x[2]]),
    "array of objects": lambda x: logsumexp(np.array([x[0], x[1], x[2]])),
    "constant too": lambda x: logsumexp(x) * logsumexp([1.0, 2], return_sign=True)[1],
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_reaching_a_function(way):
    assert_close(sa.gradient(WAYS[way], X)(X), SOFTMAX)


def test_functions_and_objects_in_args():
    args = logsumexp, MODEL
    assert_close(sa.gradient(lambda x, f, model: f(x) + model.loss(x), X, args=args)(X, *args), 2 * SOFTMAX)


def test_side_effects_reach_the_originals_once():
    log, count, model, last = [Model()], 0, Model(), helper

    def f(x):
        global calls
        nonlocal count, last
        calls += 1
        count += 1
        last, model.other = with_defaults, log[0]
        log.append(model)
        return logsumexp(x)

    before = calls
    sa.gradient(f, X)
    assert (calls - before, count, len(log)) == (1, 1, 2)
    assert last is with_defaults
    assert log[1] is model
    assert model.other is log[0]


def test_nothing_global_changes_while_the_function_runs():
    def look():
        with pytest.raises(UserWarning):
            warnings.warn("another thread's", stacklevel=1)
        return [dict(vars(owner)) for owner in (np, math, builtins, scipy.special, Model)], helper.__code__

    def f(x):
        with ThreadPoolExecutor(1) as pool:
            seen.put(pool.submit(look).result())
        return scipy.special.logsumexp(np.asarray(x, float)) + MODEL.loss(x) + math.sin(float(x[0]))

    seen = queue.SimpleQueue()
    with warnings.catch_warnings(action="error"):
        before = look()
        sa.gradient(f, X)
    assert [seen.get_nowait(), seen.get_nowait()] == [before, before]  # while traced, and on numbers


def test_an_error_names_the_users_line_and_the_option():
    with pytest.raises(sa.SchuradError, match=r"(?s)type=2 cannot be traced.*np\.eye\(3\), type=2"):
        sa.gradient(lambda x: scipy.linalg.eigvalsh(np.diag(x), np.eye(3), type=2)[0], X)


@pytest.mark.parametrize("offset", [0, 1000])
def test_softmax_and_its_logarithm(offset):
    x, eye = np.stack([X, X + offset]), np.eye(2)
    assert_close(
        sa.jacobian(lambda x: special.softmax(x, axis=1), x).dense(x),
        np.kron(eye, np.diag(SOFTMAX) - np.outer(SOFTMAX, SOFTMAX)),
    )
    assert_close(sa.jacobian(lambda x: special.log_softmax(x, 1), x).dense(x), np.kron(eye, np.eye(3) - SOFTMAX))
    assert_close(sa.gradient(lambda x: logsumexp(x, b=np.exp(X)), np.full(3, offset))(np.full(3, offset)), SOFTMAX)

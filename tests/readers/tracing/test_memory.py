"""A function that is too large to trace is refused before its memory is allocated."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import schurad as sa
from schurad.native import memory

X = np.ones(40_000)
TOO_LARGE = {
    "broadcasting": lambda x: x[:10_500, None] * x[:10_500],
    "outer": lambda x: np.outer(x, x),
    "a ufunc's outer": lambda x: np.subtract.outer(x, x),
    "where": lambda x: np.where(x[:, None] > 0, x, 0),
    "a constant mask": lambda x: np.where(X[:, None] > 0, x, 0),
    "matmul": lambda x: np.resize(x, (600, 600)) @ np.resize(x, (600, 600)),
    "a constant factor": lambda x: x.reshape(200, 200) @ np.broadcast_to(X[:200, None], (200, 9000)),
    "a sparse factor": lambda x: scipy.sparse.eye_array(len(x)) @ np.broadcast_to(x[:, None], (len(x), 9000)),
    "einsum": lambda x: np.einsum("ij,kl->ijkl", x.reshape(200, 200), x.reshape(200, 200)),
    "einsum with a sum": lambda x: np.einsum("ij,kj->ik", x.reshape(-1, 8), x.reshape(-1, 8)),
    "tensordot": lambda x: np.tensordot(x, x, 0),
    "kron": lambda x: np.kron(x[:20_000], x[:20_000]),
    "convolve": lambda x: np.convolve(x, x),
    "correlate": lambda x: np.correlate(x, X[:9000]),
    "cov": lambda x: np.cov(x.reshape(-1, 4)),
    "sort": lambda x: np.sort(np.tile(x, 25)),
    "median": lambda x: np.median(np.tile(x, 25)),
    "tile": lambda x: np.tile(x, 10_000),
    "repeat": lambda x: np.repeat(x, 10_000),
    "resize": lambda x: np.resize(x, (20_000, 20_000)),
    "meshgrid": lambda x: np.meshgrid(x, x[:9000])[0],
    "vander": lambda x: np.vander(x),
    "interp": lambda x: np.interp(x, np.arange(len(x)), x),
    "linspace": lambda x: np.linspace(x[0], x[1], 200_000_000),
    "zeros_like": lambda x: np.zeros_like(x, shape=(10**5, 10**5)),
    "inv": lambda x: np.linalg.inv(np.broadcast_to(x[:1024].reshape(32, 32), (20_000, 32, 32))),
    "a sum of a view": lambda x: np.broadcast_to(x, (9000, len(x))).sum(),
    "a running sum": lambda x: np.broadcast_to(x, (9000, len(x))).cumsum(axis=0),
    "objects": lambda x: np.asarray(np.broadcast_to(x, (9000, len(x))), object),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_refused_before_allocating(name, monkeypatch):
    monkeypatch.setattr(memory, "_address_space", lambda: 4 * 2**30)
    tracemalloc.start()
    try:
        with pytest.raises(sa.SchuradError, match=r"(?s)too large to trace.*test_memory\.py, line"):
            sa.jacobian(TOO_LARGE[name], X, order="forward")  # an order asks for single items
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_whole_arrays_have_a_limit_too(monkeypatch):
    monkeypatch.setattr(memory, "_address_space", lambda: 4 * 2**30)
    with pytest.raises(sa.SchuradError, match=r"(?s)too large to trace.*test_memory\.py, line"):
        sa.gradient(lambda x: np.sum(np.sin(np.outer(x, x))), X)


def test_constant_zeros_take_no_room(monkeypatch):
    monkeypatch.setattr(memory, "_address_space", lambda: 1e8)  # room for two million nodes
    x = np.ones((150, 150))
    assert sa.jacobian(lambda x: np.eye(150) @ x, x).shape == (150**2, 150**2)
    with pytest.raises(sa.SchuradError, match="too large"):
        sa.jacobian(lambda x: np.ones((150, 150)) @ x, x)


def test_a_memory_error_is_explained():
    def f(x):
        raise MemoryError

    with pytest.raises(sa.SchuradError, match=r"(?s)ran out of memory.*In f, at"):
        sa.jacobian(f, X)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on the address space")
def test_the_limit_is_that_of_the_process():
    code = """
import resource, numpy as np, schurad as sa
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
sa.gradient(lambda x: np.sum(x[:, None] * x), np.ones(15_000))"""
    assert "too large to trace" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr

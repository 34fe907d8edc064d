"""Derivatives in other processes, from stored data, and under limits."""

import contextlib
import multiprocessing
import os
import pickle
import random
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import schurad as sa
from schurad import stored
from tests.support import assert_close

DERIVATIVES = [
    (sa.hessian("[p*x^2*y, where(x > 0, sin(x), 1e30*y)]", "x y", lower=True).bind(p=2), ([1, 2], [3, 4])),
    (sa.derivative(lambda x, k: np.prod(x**k), np.zeros(2), args=(3,), degree=3), ([1, 2], 3)),
    (sa.derivative("x*y*pi", degree=1), ([1, 2],)),
    (sa.gradient_system("sin(x*y)*x").eliminate("forward").result, ([1, 2],)),
]


@pytest.mark.parametrize(("derivative", "point"), DERIVATIVES)
def test_pickles(derivative, point):
    twin = pickle.loads(pickle.dumps(derivative))
    assert np.array_equal(twin.values(*point), derivative.values(*point))
    assert (str(twin), twin.parameters, type(twin.pattern)) == (
        str(derivative),
        derivative.parameters,
        type(derivative.pattern),
    )


def test_format_1_still_opens():
    hessian = pickle.loads(Path(__file__).with_name("hessian_format_1.pickle").read_bytes())
    assert_close(hessian([1, 2], 3), [[12 - np.sin(1), 6], [6, 0]])  # of p*x^2*y + sin(x)


def test_a_later_format_is_refused():
    _, (data,) = DERIVATIVES[0][0].__reduce_ex__(5)
    with pytest.raises(sa.SchuradError, match="Upgrade"):
        stored.restore(data | {"format": stored.FORMAT + 1})


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", [m for m in ("fork", "spawn") if m in multiprocessing.get_all_start_methods()])
def test_workers(method):
    x = np.random.default_rng(0).random((5, 30_000))
    gradient = sa.gradient(lambda x: np.sum(np.sin(x[1:] * x[:-1])), x[0])
    expected = gradient.dense(x)  # so that there are helper threads when the process forks
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        assert np.array_equal(gradient.dense(x, executor=pool), expected)


def test_changing_what_f_closed_over_changes_nothing():
    data = np.arange(5000.0)
    gradient = sa.gradient(lambda x: np.sum(data * x**2), data)
    data[:] = 0
    assert np.array_equal(gradient(np.ones(5000)), 2 * np.arange(5000.0))


def python(script, **options):
    return subprocess.Popen([sys.executable, "-c", script], stdout=-1, stderr=-1, text=True, **options)


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    script = "import schurad; d = schurad.gradient('x^2'); print({d([3])[0].item() for _ in range(999)})"
    assert python(script, env=os.environ | {"SCHURAD_CACHE": str(tmp_path / "file" / "cache")}).communicate() == (
        "{6.0}\n",
        "",
    )


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_a_dense_hessian_is_refused_within_2_gib():
    script = """
import resource, numpy as np, schurad
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
x = np.zeros(200_000)
hessian = schurad.hessian(lambda x: np.log(np.sum(np.exp(x))), x)
try:
    hessian(x)
except schurad.SchuradError as error:
    print(error, hessian.matvec(x, x + 1).round(9).any())
"""
    output, errors = python(script, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}).communicate()
    assert "matvec" in output and output.endswith("False\n"), errors


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_stops_an_elimination_and_leaves_it_usable():
    script = """
import numpy as np, schurad, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
x = np.zeros(4000)
hessian = schurad.hessian(lambda x: np.log(np.sum(np.exp(x))), x, order="reverse")
try:
    print(flush=True)
    hessian(x)
except KeyboardInterrupt:
    print("stopped", hessian.matvec(x, x).any())
"""
    process = python(script)
    process.stdout.readline()
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    assert process.communicate()[0] == "stopped False\n"


def test_a_huge_file_is_refused(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(10**10)
    with pytest.raises(sa.SchuradError, match="over 64 MB"):
        sa.read(tmp_path / "huge.csv")


@pytest.mark.parametrize("suffix", ["json", "csv", "mtx", "dot"])
def test_only_our_error_escapes_the_file_readers(suffix, tmp_path):
    rng, path, read = random.Random(0), tmp_path / f"graph.{suffix}", 0
    sa.System.from_edges([("x", "u", 1.5), ("y", "u", -2), ("u", "f", 3), ("x", "f", 0.25)]).write(path)
    pieces = re.findall(rb"\w+|\W", path.read_bytes())
    odd = [
        *pieces,
        b"-1",
        b"0",
        b"1e999",
        b"9" * 30,
        b"null",
        b"true",
        b"[]",
        b"{}",
        b"\xff",
        b"\0",
        b"nan",
        b"2000000000",
    ]
    for _ in range(60 if suffix == "dot" else 600):
        changed = list(pieces)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(changed))
            changed[at : at + rng.randint(0, 1)] = rng.choices(odd, k=rng.randint(0, 1))
        path.write_bytes(b"".join(changed))
        with contextlib.suppress(sa.SchuradError):
            read += sa.read(path).eliminate().multiplications >= 0
    assert read > 5

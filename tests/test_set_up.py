"""Set-up in other processes, under limits, and when it is interrupted."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import schurad as sa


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

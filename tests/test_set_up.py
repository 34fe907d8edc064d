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


FORK = """
import faulthandler, os, threading, time, warnings, numpy as np, schurad
warnings.simplefilter("ignore", DeprecationWarning)
x = np.linspace(0, 1, 3000)
def work(k):
    hessian = schurad.hessian(lambda x: np.sum((k + 0.5) * x**3), x)
    return np.allclose(hessian(x).diagonal(), (6 * k + 3) * x) and schurad.gradient("t^2").to_sympy().shape == (1, 1)
def fork():
    if not (child := os.fork()):
        faulthandler.dump_traceback_later(200, exit=True)
        os._exit(not work(-7))
    return child
{}
print([os.waitpid(child, 0)[1] for child in children], flush=True)
os._exit(0)
"""
# The first forks come while the thread imports the libraries, and the later ones while it compiles its loops.
BUSY = """
threading.Thread(target=lambda: [work(k) for k in range(10**6)], daemon=True).start()
children = [time.sleep(0.02 * k) or fork() for k in range(8)]
"""
# The thread keeps the set-up lock, and goes in and out of LLVM, until all the forks are over.
ENDLESS = """
schurad.set_up._WAIT_FOR_SET_UP = 0.01
def endless():
    with schurad.set_up.setting_up("compiling"):
        for k in range(10**6):
            work(k)
threading.Thread(target=endless, daemon=True).start()
children = [time.sleep(0.02 * k) or fork() for k in range(8)]
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.parametrize("other_thread", [BUSY, ENDLESS], ids=["busy", "endless"])
def test_a_fork_during_another_threads_set_up(other_thread):
    output, errors = python(FORK.format(other_thread)).communicate()
    assert output == f"{[0] * 8}\n", errors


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

import gc
import os

import pytest

from tests.browser import browser, visit  # noqa: F401

# Tests run side by side, and BLAS's threads then spend their time waiting for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# SymPy and Numba leave millions of lasting objects, which every full garbage collection would walk again.
gc.set_threshold(100_000, 20, 100)


@pytest.fixture(params=["python", "compiled"])
def either_kernels(request, monkeypatch):
    """Run a test with every kernel as Python, and again with every kernel as machine code."""
    threshold = 0 if request.param == "compiled" else 10**12
    monkeypatch.setattr("schurad.native.kernels.COMPILE_FROM", threshold)
    monkeypatch.setattr("schurad.native.kernels.REUSE_FROM", threshold)

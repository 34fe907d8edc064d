"""Machine code is made under other people's settings, and on other processors."""

import os
import subprocess
import sys

import pytest


def output_of(script, **settings):
    return subprocess.check_output([sys.executable, "-c", script], env=os.environ | settings, text=True).split()


def test_numba_switched_off(tmp_path):
    """The kernel calls other kernels. The user's own functions stay in Python, as they asked."""
    script = """
import numba, schurad
from schurad.native import kernels
kernels.COMPILE_FROM = 0
print(schurad.extended_jacobian("u = x*y; f = sin(u)").eliminate().multiplications, len(kernels._loaded) > 0)
print(numba.njit(f := lambda: 0) is f)
"""
    assert output_of(script, NUMBA_DISABLE_JIT="1", SCHURAD_CACHE=str(tmp_path)) == ["2", "True", "True"]


@pytest.mark.parametrize(
    ("triple", "has_fma"),
    [("arm64-apple-darwin24.1.0", True), ("aarch64-linux-gnu", True), ("x86_64-linux-gnu", False)],
)
def test_fused_multiply_add_where_llvm_lists_no_features(triple, has_fma):
    script = f"""
import llvmlite.binding as llvm
llvm.get_host_cpu_features, llvm.get_process_triple = llvm.FeatureMap, lambda: {triple!r}
from schurad.native import jit
print(jit.HAS_FMA)
"""
    assert output_of(script) == [str(has_fma)]

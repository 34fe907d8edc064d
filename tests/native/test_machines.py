"""Machine code is made under other people's settings, and on other processors."""

import os
import subprocess
import sys

import llvmlite.binding as llvm
import pytest


def output_of(script, **settings):
    return subprocess.check_output([sys.executable, "-c", script], env=os.environ | settings, text=True).split()


def test_numba_switched_off(tmp_path):
    """The kernel calls other kernels. The user's own functions stay in Python, as they asked."""
    script = """
import numba, schurad
from schurad.native import cache, kernels
cache.PRECOMPILED = cache.PRECOMPILED / 'missing'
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


@pytest.mark.skipif(not llvm.get_process_triple().startswith("x86_64"), reason="these are the levels of x86-64")
@pytest.mark.parametrize(
    ("missing", "common", "similar"),
    [("avx512vl", "x86-64-v2", "x86-64-v3"), ("fma", "x86-64-v2", "x86-64-v2"), ("popcnt", "old", "old")],
)
def test_stored_code_needs_no_feature_that_the_processor_lacks(missing, common, similar):
    script = f"""
import importlib, llvmlite.binding as llvm
from schurad.native import jit
features = llvm.FeatureMap({{name: name != {missing!r} for name in llvm.get_host_cpu_features()}})
llvm.get_host_cpu_features, llvm.get_host_cpu_name = lambda: features, lambda: "old"
importlib.reload(jit)
print(jit.COMMON_PROCESSOR.name, jit.SIMILAR_PROCESSOR.name)
"""
    assert output_of(script) == [common, similar]

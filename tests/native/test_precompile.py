"""What the build compiles is all that a large problem needs, and a build survives a compiler that fails."""

import runpy
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest.mock import Mock

import pytest

ROOT = Path(__file__).parents[2]


def test_large_problems_need_only_what_the_build_compiles():
    """Besides, the build must do with the few packages that it installs."""
    script = """
import sys
before = set(sys.modules)
from schurad import precompile
from schurad.native import jit, kernels
compiled = {function.__name__.strip("_") for function in precompile.set_up_kernels()}
of_python = sys.stdlib_module_names | {"__mp_main__", "_missing_stdlib_info"}
print(*{name.partition(".")[0] for name in set(sys.modules) - before} - of_python)

names, cached_library = set(), jit.cached_library
jit.cached_library = lambda name, *rest, **options: names.add(name) or cached_library(name, *rest, **options)
precompile.load_routines()
compiled |= names

import numpy as np, schurad as sa
def recurrence(x):
    state = 1.0
    for k in range(4000):
        state = state + np.cos(x[k % 3] * state) / 2
    return state
for f, size in [(lambda x: np.sum(np.cos(x[1:] * x[:-1])), 20_000), (recurrence, 3)]:
    sa.hessian(f, np.ones(size))(np.ones(size))
print(len(kernels._loaded) > 10, *names - compiled)
"""
    packages, result = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert set(packages.split()) <= {"schurad", "numpy", "llvmlite", "bytecode", "platformdirs"}
    assert result == "True"


def test_the_build_asks_for_the_same_versions_as_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    hook = project["tool"]["hatch"]["build"]["targets"]["wheel"]["hooks"]["custom"]
    assert set(hook["dependencies"]) <= set(project["project"]["dependencies"])


def test_a_build_goes_on_if_compiling_crashes(tmp_path):
    pytest.importorskip("hatchling")
    (tmp_path / "schurad").mkdir()
    (tmp_path / "schurad" / "__init__.py").write_text("import os; os._exit(139)")
    application = Mock()
    hook = runpy.run_path(str(ROOT / "hatch_build.py"))["PrecompileHook"]
    hook(str(tmp_path), {}, None, None, str(tmp_path), "wheel", application).initialize("standard", {})
    application.display_warning.assert_called_once()

"""A user's program type-checks against the public interface, and a mistake in it is caught."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import schurad as sa

PROGRAM = """
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path
from typing import assert_type

import numpy as np
import scipy.optimize
from numpy.typing import NDArray
from scipy.sparse import csr_array

import schurad as sa

Floats = NDArray[np.float64]


def f(x: Floats, a: float) -> np.float64:
    return np.sum(a * x**3)


x = np.ones(3)
H = sa.hessian(f, x, args=(2.0,), lower=True)
assert_type(H(x, 2.0), csr_array)
assert_type(H.bind(2.0)(x).nnz, int)
assert_type(H.dense([[1, 2, 3]], 2.0, executor=ThreadPoolExecutor()), Floats)
assert_type(H.matvec(x, x, 2.0), Floats)
assert_type(H.factor(x, 2.0)(x), Floats)
assert_type(H.check(x, 2.0).message, str)
assert_type(H.operations, Counter[str])
assert_type(sa.gradient("x*y", ["x", "y"])({"x": 1, "y": Fraction(1, 2)}), Floats)
assert_type(sa.jacobian(H, order="reverse").code("c"), str)
anything: sa.Derivative = sa.derivative("x^3", degree=3)


def backwards(system: sa.System) -> list[object]:
    return list(sa.orders.markowitz(system)[::-1])


S = sa.System.from_edges([(0, 1), (1, 2, "p")], inputs=[0], sizes={0: 1})
assert_type(S.eliminate([("forward", 1, 2)]).multiplications, int)
assert_type(S.eliminate(backwards).peak_entries, int)
assert_type(S.eliminate(sa.orders.markowitz).steps[0].cost, int)
assert_type(S.search("edge", seconds=0.5).result(x), csr_array)
assert_type(S.compare({"mine": [1], "theirs": "amd"}, at=([1], 2)).rows[0]["gap"], int)
assert_type(sa.read(Path("graph.json")), sa.System)
assert_type(sa.worksheet(1).check(1, "1 2; 3 4").message, str)
assert_type(sa.textbook.edge_pushing("x*y", at={"x": 1, "y": 2}).multiplications, int)
scipy.optimize.minimize(**sa.Problem("x^2", [1]).scipy())

sa.hessian("x*y", lower="yes")  # wrong
sa.gradient("x*y")([1, 2]).nnz  # wrong
H.dense(x).toarray()  # wrong
S.search(seconds="2")  # wrong
S.eliminate().multiplication  # wrong
S.compare().rows[0]["mults"]  # wrong
sa.derivative("x^3")  # wrong
"""
# No type in the program comes from these, and they take long to read.
UNUSED_LIBRARIES = """
[mypy]
[mypy-IPython.*,matplotlib.*,PIL.*,numba.*,llvmlite.*,pytest.*,_pytest.*,click.*]
follow_imports = skip
follow_imports_for_stubs = true
"""


def test_a_users_program(tmp_path):
    pytest.importorskip("mypy")
    pytest.importorskip("scipy-stubs")
    (tmp_path / "program.py").write_text(PROGRAM, "utf-8")
    (tmp_path / "mypy.ini").write_text(UNUSED_LIBRARIES, "utf-8")
    options = [
        "--strict",
        "--follow-imports=silent",
        f"--config-file={tmp_path / 'mypy.ini'}",
        f"--cache-dir={os.devnull}",
    ]
    command = [sys.executable, "-m", "mypy", *options, tmp_path / "program.py"]
    output = subprocess.run(command, cwd=Path(sa.__file__).parents[1], capture_output=True, text=True).stdout
    wrong = {number for number, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"program\.py:(\d+): error", output))) == wrong, output

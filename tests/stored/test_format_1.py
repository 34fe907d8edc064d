"""What the first release wrote still opens, and the examples of its manual still run.

`released/` holds the release's own check with its files. The pickles in `other-format-1/` were written by the same
release. Between them, they name every class that a format-1 pickle can hold.
"""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy

import schurad as sa
from tests.graphs import LION
from tests.stored.released import check
from tests.support import assert_close

HERE = Path(__file__).parent
x, y = sympy.symbols("x y", positive=True)


def opened(name):
    return pickle.loads((HERE / "other-format-1" / f"{name}.pickle").read_bytes())


def lion():
    return sa.System.from_edges([(j, i, k + 2) for k, (j, i) in enumerate(LION)])


def test_the_released_files():
    assert check.stored_files() == []


def test_the_released_manual(monkeypatch):
    monkeypatch.chdir(HERE.parents[1])
    try:
        subprocess.run(["git", "cat-file", "-e", check.RELEASE], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs git, and a clone that has the released commit")
    assert check.manual_examples() == []


SYSTEMS = {
    "graph": lambda: sa.System.from_edges([("x", "u", "2*x + p"), ("u", "y"), ("x", "y", 0.5)], outputs=["y", "u"]),
    "blocks": lambda: sa.System.from_edges([(0, 1, [[1, 2], [3, 4]]), (1, 2)], sizes={0: 2, 1: 2, 2: 1}),
    "unsymmetric": lambda: sa.gradient_system("u = x*y; f = u*sin(u)").unsymmetric(),
    "statements": lambda: sa.gradient_system("a = erf(x); b = a*y + x; f = max(a, b)*b", level="statement"),
    "undefined": lambda: sa.extended_jacobian(sympy.Function("V")(x * y) * x),
    "numpy": lambda: sa.extended_jacobian(lambda x, a, k: np.tanh(a * x) ** k * x[::-1], [0, 0], args=(np.ones(2), 3)),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_systems(name):
    fresh = SYSTEMS[name]()
    for old in (opened(name), pickle.loads(pickle.dumps(opened(name)))):
        assert (repr(old), old.labels, old.to_sympy()) == (repr(fresh), fresh.labels, fresh.to_sympy())
        assert old.eliminate("forward").result.to_sympy() == fresh.eliminate("forward").result.to_sympy()


def test_h_from_a_file():
    assert_close(opened("graph-h").eliminate().result([1, 2]), sa.hessian("x*y*sin(x*y)").dense([1, 2]))


@pytest.mark.parametrize("name", ["edges", "faces"])
def test_eliminations(name):
    old = opened(name)
    assert repr(old).endswith("11 multiplications, optimal>")
    again = lion().eliminate(old.order)
    assert (old.steps, old.additions, old.fill) == (again.steps, again.additions, again.fill)
    assert old.result.to_sympy() == lion().eliminate().result.to_sympy()
    assert pickle.loads(pickle.dumps(old)).order == old.order


def test_derivatives():
    assert_close(opened("hessian")([1, 2], 3), [[12 - np.sin(1), 6], [6, 0]])  # of p*x^2*y + sin(x)
    assert opened("graph-result").matvec([3], [1]) == 18  # of the weights 2x and x


def test_problems():
    options = opened("problem").scipy(lower=0)  # of (x - 1)^2 + 3*y^4, with the constraint x*y
    assert options["fun"]([1, 2]) == 48 and options["constraints"][0].fun([3, 2]) == 6
    assert_close(opened("ipopt").hessian([1, 2], [5], 1.0), [2, 5, 144])


def test_smaller_objects():
    assert opened("comparison").to_json() == lion().compare(["forward", "reverse"]).to_json()
    assert opened("steps") == lion().eliminate("forward").steps
    assert opened("worksheet").text() == sa.worksheet(3, True).text()
    assert opened("report") and opened("report").message.startswith("Agrees")
    assert not opened("mark") and opened("mark").message
    assert opened("rule")(lion()) == sa.orders.markowitz(lion())


def test_a_process_that_has_not_imported_schurad():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    for name, expected in (("steps", "Step(move=2"), ("unsymmetric", "unsymmetric H"), ("ipopt", "Ipopt")):
        content = (HERE / "other-format-1" / f"{name}.pickle").read_bytes()
        assert expected in subprocess.check_output([sys.executable, "-c", script], input=content).decode()


def test_operations_may_change_their_codes(tmp_path):
    """Format 1 stored bare opcodes. Open one of its pickles in a package whose table has a new first row."""
    package = Path(sa.__file__).parent
    shutil.copytree(package, tmp_path / "schurad", ignore=shutil.ignore_patterns("__pycache__"))
    table = tmp_path / "schurad" / "tape" / "operations.py"
    before, first_row, after = table.read_text("utf-8").partition("\nNEG = ")
    assert first_row
    table.write_text(before + '\n_row("exp2", 1, lambda t, v, a: [v])' + first_row + after, "utf-8")
    script = "import pickle, sys, schurad; print(schurad.__file__, pickle.load(sys.stdin.buffer).to_sympy())"
    content = (HERE / "other-format-1" / "statements.pickle").read_bytes()
    output = subprocess.check_output([sys.executable, "-c", script], input=content, cwd=tmp_path).decode()
    assert output.strip() == f"{table.parents[1] / '__init__.py'} {SYSTEMS['statements']().to_sympy()}"

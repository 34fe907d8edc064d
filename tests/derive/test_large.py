"""The path for large problems, against complex steps of the same NumPy code and against one whole elimination."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import schurad as sa
from benchmarks import workloads
from schurad.backend import loops
from schurad.derive import elements, pipeline
from schurad.native import jit
from schurad.system import eliminate
from tests.internals import element_groups
from tests.support import assert_close, complex_step, curvature


def check_scalar(f, x, tolerance=1e-7):
    u, v = np.random.default_rng(1).normal(size=(2, x.size))
    gradient, hessian = sa.gradient(f, x), sa.hessian(f, x)
    slopes, matrix = gradient(x), hessian(x)
    assert abs(slopes @ v - complex_step(f, x, v)) <= 1e-12 * (abs(slopes) @ abs(v))
    assert abs(u @ matrix @ v - curvature(f, x, u, v)) <= tolerance * np.linalg.norm(matrix @ v)
    assert (matrix != matrix.T).nnz == 0
    assert_close(hessian.matvec(x, v), matrix @ v)
    assert_close(gradient.rmatvec(x, 2.0), 2 * slopes)
    return hessian


@pytest.mark.parametrize("name", [*workloads.CUTE, "mesh"])
def test_workloads(name):
    f, x = workloads.problem(name, 1000 if name == "mesh" else 6000)
    assert element_groups(check_scalar(f, x, 1e-5))


def stencil(rng, n):
    """A sum of terms on randomly spaced, shifted, shuffled, repeated and shared variables."""
    groups = []
    for _ in range(rng.integers(1, 4)):
        count = int(rng.integers(n // 8, n // 4))
        lane, indices = np.arange(count), []
        for _ in range(3):
            start, stride = rng.choice([0, 1, 2, 5, 9, 40, n // 7]), rng.choice([1, 1, 1, 1, 2, 3, 0])
            forms = [start + stride * lane] * 6 + [
                n - 1 - lane,
                rng.integers(0, n, count),
                lane + lane // 50,
                lane // 40,
            ]
            indices.append(forms[rng.integers(len(forms))])
        groups.append((*indices, rng.random(count), rng.integers(4)))

    def residuals(x):
        forms = [
            lambda a, b, c, k: np.sin(a * b) * c + k,
            lambda a, b, c, k: k * (a - b + c) ** 2,
            lambda a, b, c, k: a**3 + b * c,
            lambda a, b, c, k: np.exp(a - k * b) / (1 + c**2),
        ]
        return np.concatenate([forms[form](x[i], x[j], x[h], k) for i, j, h, k, form in groups])

    return residuals


@pytest.mark.parametrize("seed", [0, 3, 5, 15, 17, 19, 24, 26])  # these take every branch that the first 30 take
def test_blocks_agree_with_one_whole_elimination(seed, monkeypatch):
    rng, n = np.random.default_rng(seed), 12_000
    f, x = stencil(rng, n), rng.random(n)
    w, v = rng.random(len(f(x))), rng.random(n)
    order = sa.extended_jacobian(f, x).pivots[::-1]
    jacobian, hessian = sa.jacobian(f, x), sa.hessian(f, x, lower=True)
    for blocked, whole, args in (
        (jacobian, sa.jacobian(f, x, order=order), ()),
        (hessian, sa.hessian(f, x, order=order, lower=True), (w,)),
    ):
        with monkeypatch.context() as patch:
            for module in (elements, pipeline):
                patch.setattr(module, "LARGE", 10**9)
            expected = whole(x, *args)
        out = np.full(blocked.pattern.nnz, np.nan)
        assert element_groups(blocked) and not element_groups(whole)
        assert abs(blocked(x, *args) - expected).max() < 1e-10
        assert np.array_equal(blocked.values(x, *args, out=out), blocked(x, *args).data)
    assert_close(jacobian.matvec(x, v), complex_step(f, x, v))
    assert_close(jacobian.rmatvec(x, w), w @ jacobian(x))
    assert_close(hessian.matvec(x, v, w), expected @ v + v @ expected - expected.diagonal() * v)


@pytest.mark.parametrize(("width", "fma"), [(4, True), (4, False)])
@pytest.mark.parametrize("name", ["cragglvy", "brybnd", "sinquad", "noncvxu2"])
def test_other_processors(name, width, fma, monkeypatch):
    monkeypatch.setattr(jit, "VECTOR_WIDTH", width)
    monkeypatch.setattr(jit, "HAS_FMA", fma)
    check_scalar(*workloads.problem(name, 2002), 1e-5)


def python_loop(x):
    total = 0.0
    for i in range(len(x) - 1):
        total += 100 * (x[i + 1] - x[i] ** 2) ** 2
        total -= np.cos(i * x[i] / len(x))
    return -total / 3


def recurrence(x):
    state, loss = x[0], 0.0
    for k in range(1500):
        state = 0.9 * np.sin(state + x[k % 5]) + x[5] * 0.01
        loss = loss + (state - 0.5) ** 2
    return loss


DATA = np.random.default_rng(0).normal(size=(2000, 7))


@pytest.mark.parametrize(
    ("f", "n"),
    [
        (python_loop, 2000),
        (recurrence, 6),
        (lambda x: np.sum(np.log1p(np.exp(DATA @ x))), 7),
        (lambda x: np.sum((DATA @ x - 1) ** 2) + x[0] ** 4, 7),
        (lambda x: np.log(np.sum(np.exp(x * x) * x**2)) + np.sum(np.sin(x) ** 3 * np.cos(x)), 450),
        (lambda x: np.sum((x - np.sum(x**2) / 400) ** 4 * np.cos(x) * np.exp(x)), 420),
    ],
)
def test_loops_and_shared_work(f, n):
    check_scalar(f, np.random.default_rng(0).uniform(0.1, 0.9, n), 1e-6)


@pytest.mark.parametrize("shift", [0, 400])  # which makes a divisor extreme
def test_blocks_too_long_to_compile(shift):
    rng = np.random.default_rng(0)
    data, x, group = rng.normal(size=(301, 40)), rng.normal(size=60) / 9, rng.integers(0, 20, 301)
    hessian = sa.hessian(lambda x, c: np.sum(np.log(1 + 2 * np.exp(c + data @ x[:40] + x[40:][group]))), x, args=(0.0,))
    design = np.hstack([data, np.eye(20)[group]])
    p = 1 / (1 + np.exp(-shift - design @ x) / 2)
    assert_close(1 + hessian.dense(x, shift), 1 + design.T * (p * (1 - p)) @ design)
    assert len(element_groups(hessian)[0].rows) > 800


def test_python_loops_form_blocks():
    assert len(element_groups(sa.hessian(python_loop, np.zeros(2000)))) == 2


def test_a_few_terms_that_share_costly_work_form_blocks():
    def f(x):
        a, b, c = x.reshape(3, -1)
        for _ in range(4):
            a, b, c = np.sin(a * b + c), np.cos(b * c + a), (a + b) * c / 3
        return np.sum(a**2) + np.sum(b**2) + np.sum(a * c)

    assert len(element_groups(check_scalar(f, np.random.default_rng(0).random(900), 1e-6))) == 3


def test_shared_work_on_parameters_is_done_once():
    def f(x, data):
        return np.sum((x - np.mean(data)) ** 4 / np.sqrt(np.sum(data**2)))

    x, data = np.random.default_rng(0).random((2, 5000))
    hessian = sa.hessian(f, x, args=(data,))
    assert_close(hessian.values(x, 2 * data), 12 * (x - 2 * data.mean()) ** 2 / np.linalg.norm(2 * data))
    assert hessian.operations.total() < 12 * 5000 and element_groups(hessian)


def test_products_never_form_a_dense_matrix():
    x, v = np.random.default_rng(0).random((2, 50_000))
    p = np.exp(x) / np.exp(x).sum()
    expected = p * v - p * (p @ v)
    softmax = sa.jacobian(lambda x: np.exp(x) / np.sum(np.exp(x)), x)
    assert_close(sa.hessian(lambda x: np.log(np.sum(np.exp(x))), x).matvec(x, v), expected)
    assert_close(softmax.matvec(x, v), expected)
    assert_close(softmax.rmatvec(x, v), expected)


def test_too_much_fill_is_refused(monkeypatch):
    monkeypatch.setattr(eliminate, "MOST_ENTRIES", 100_000)
    hessian = sa.hessian(lambda x: np.sum(x) ** 3, np.zeros(5000), order="reverse")
    with pytest.raises(sa.SchuradError, match="matvec"):
        hessian(np.ones(5000))
    assert hessian.matvec(np.ones(5000), np.ones(5000))[0] == 6 * 5000**2


def chain_reference(x, steps):
    value, slope, bend = x, 1.0, 0.0
    for _ in range(steps):
        value, slope, bend = np.sin(value), np.cos(value) * slope, np.cos(value) * bend - np.sin(value) * slope**2
    return bend


@pytest.mark.parametrize("spelling", ["callable", "lines", "brackets"])
def test_a_chain_of_100_000_operations(spelling):
    def chain(x):
        for _ in range(100_000):
            x = np.sin(x)
        return x

    lines = "\n".join(f"u{k + 1} = sin(u{k})" for k in range(100_000))
    f, wrt = {
        "callable": (chain, 0.0),
        "lines": (lines, None),
        "brackets": ("sin(" * 100_000 + "x" + ")" * 100_000, None),
    }[spelling]
    assert sa.hessian(f, wrt).dense(0.7).item() == pytest.approx(chain_reference(0.7, 100_000), rel=1e-9)


def test_a_long_chain_in_symbols():
    gradient = sa.gradient("sin(" * 1500 + "x" + ")" * 1500)
    assert len(gradient.closed_form()[0]) > 1400
    with pytest.raises(sa.SchuradError, match="closed_form"):
        gradient.to_sympy()


DIGEST = """
import hashlib, os, schurad
from pathlib import Path
from benchmarks import workloads
from schurad.native import cache
cache.PRECOMPILED = cache.PRECOMPILED / "missing"
for name, n in (("noncvxu2", 50_000), ("sinquad", 50_000), ("brybnd", 50_000), ("mesh", 3000)):
    f, x = workloads.problem(name, n)
    hessian = schurad.hessian(f, x)
    print({hashlib.sha256(hessian.values(x).tobytes()).hexdigest() for _ in range(20)})
print(len(list(Path(os.environ["SCHURAD_CACHE"]).iterdir())))
"""


def run_digest(**settings):
    root = Path(__file__).parents[2]
    return subprocess.check_output(
        [sys.executable, "-c", DIGEST], env=os.environ | settings, cwd=root, text=True
    ).split()


def test_results_do_not_depend_on_threads_or_on_the_cache(tmp_path):
    cold = run_digest(SCHURAD_THREADS="1", SCHURAD_CACHE=str(tmp_path))
    assert len(cold) == 5 and int(cold[-1]) > 0
    assert run_digest(SCHURAD_THREADS="5", SCHURAD_CACHE=str(tmp_path)) == cold
    for path in tmp_path.glob("*"):
        path.write_bytes(path.read_bytes()[:-100])
    assert run_digest(SCHURAD_THREADS="2", SCHURAD_CACHE=str(tmp_path)) == cold


@pytest.mark.parametrize("long_group", [32, 2048])
def test_only_a_few_of_many_small_groups_are_compiled(long_group, monkeypatch):
    monkeypatch.setattr(elements, "_LONG_GROUP", long_group)

    def f(x):
        return np.sum(np.sin(x * np.tanh(np.mean((x.reshape(-1, 3, 3) @ np.sin(x).reshape(-1, 3, 3)) ** 2))))

    compiled, loop_text = [], loops.loop_text
    monkeypatch.setattr(loops, "loop_text", lambda *layout: compiled.append(layout) or loop_text(*layout))
    x, u, v = np.linspace(0.1, 1, 108), *np.random.default_rng(0).normal(size=(2, 108))
    hessian = sa.hessian(f, x)
    assert u @ hessian(x) @ v == pytest.approx(curvature(f, x, u, v), 1e-7)
    assert 0 < len(compiled) < 10 and (len(element_groups(hessian)) > 10) == (long_group == 32)

"""Systems at level="array": their vertices, sizes, pickles, refusals and commands."""

import json
import pickle

import numpy as np
import pytest
from click.testing import CliRunner

import schurad as sa
from schurad.cli import main
from tests.explain.test_blocks import LOGISTIC


@pytest.mark.parametrize(
    ("lines", "labels"),
    [
        ("s = 1./(1 + exp(-A@x)); f(x) = -sum(b.*log(s) + log(1 - s))", "x v1 s f"),
        ("r = b - 2*A@x; loss(x) = sum(r.^2)/2 + x'@x", "x r loss"),
        ("f(x) = norm(A@x - b)^2", "x v1 f"),
        ("q = softmax(A@x); f(x) = norm(q)", "x v1 q f"),
        ("f(x) = exp(x)/sum(exp(x))", "x v1 v2 f"),  # what two vertices share is a vertex too
        ("c = A'@b; unused = sin(x); v1 = exp(x); f(x) = log(c'@v1)", "x v1 v2 f"),
        ("u = x; r = u'@u; f(x) = r", "x u r"),
        ("f(x, b) = sum(x) + sum(b)", "x b f"),
    ],
)
def test_vertices(lines, labels):
    assert sa.extended_jacobian(f"A: [m, n]; b: [m]; x: [n]; {lines}", level="array").labels == tuple(labels.split())


def test_sizes_come_from_declarations_names_or_arrays():
    system = sa.gradient_system(LOGISTIC, level="array")
    declared = sa.gradient_system(LOGISTIC.replace("[n", "[6").replace("p]", "2]"), level="array")
    with_data = system.bind(X=np.ones((6, 2)), y=np.ones(6))
    assert len({S.eliminate().flops for S in (declared, system.bind(n=6).bind(p=2), with_data)}) == 1
    assert system.eliminate().flops is None and system.eliminate().multiplications == 4
    np.testing.assert_allclose(with_data.eliminate().result.dense([0, 0]), np.full((2, 2), 1.5))
    assert system.bind(n=10**12, p=10**9).compare().best.flops > 2 * 10**30


def test_the_pattern_is_that_of_the_blocks():
    system = sa.gradient_system(LOGISTIC, level="array")
    labels, pattern = system.eliminate(["s", "z"]).permuted()
    assert labels[:4] == ("s", "s_bar", "z", "z_bar") and pattern[labels.index("w_bar"), labels.index("w")] == 2
    assert system.stages("vertex") == system.bind(n=3, p=2).stages("vertex") == 4


@pytest.mark.parametrize("formula", [LOGISTIC, "A: [n, p]; x: [p]; z = A@x; f(x) = sin(z)"])
@pytest.mark.parametrize("sizes", [{}, {"n": 5}, {"n": 5, "p": 2}])
def test_pickles(formula, sizes):
    system = sa.gradient_system(formula, level="array").bind(**sizes)
    found, table = system.search(), system.compare(["forward", "reverse"])
    system_again, found_again, table_again = pickle.loads(pickle.dumps((system, found, table)))
    assert system_again.labels == system.labels and repr(system_again.search()) == repr(found_again) == repr(found)
    assert found_again.text() == found.text() and str(table_again) == str(table)
    assert str(found_again.result) == str(found.result)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda S: S([1.0]), "Evaluating the whole matrix needs a number for each entry.*E.result"),
        (lambda S: S.to_sympy(), r"System.to_sympy needs.*E.text\(\)"),
        (lambda S: S.block("B"), "System.block needs"),
        (lambda S: S.write("graph.json"), "System.write needs.*pickle"),
        (lambda S: S.unsymmetric(), "System.unsymmetric needs"),
        (lambda S: S.compare(at=[1.0]), "rounding error.*Leave the point out"),
        (lambda S: S.eliminate().text([1.0]), "Working at a point"),
        (lambda S: S.search("edge"), "whole vertices"),
        (lambda S: S.eliminate("chain"), "whole vertices"),
        (lambda S: S.eliminate([("forward", "z", "s")]), "Step 1 .* whole vertices"),
        (lambda S: S.eliminate(["z"]), "leaves out s"),
        (lambda S: S.bind(m=3), "'m'"),
        (lambda S: S.bind(n=2.5), "whole number"),
        (lambda S: S.bind(n=2).bind(n=3), "fixed at 2"),
        (lambda S: sa.gradient_system(lambda x: x @ x, np.ones(2), level="array"), "Python function.*Pass a formula"),
        (lambda S: sa.extended_jacobian(S.eliminate().result, level="array"), "f is a Derivative"),
        (lambda S: sa.gradient_system(LOGISTIC), 'or use level="array"'),
        (lambda S: sa.gradient_system("x^2").bind(n=3), "System.bind fixes the sizes"),
    ],
)
def test_refusals(use, message):
    with pytest.raises(sa.SchuradError, match=message):
        use(sa.gradient_system(LOGISTIC, level="array"))


def run(*words):
    return CliRunner().invoke(main, words)


def test_commands():
    options = LOGISTIC, "--hessian", "--level", "array"
    assert "X'@diag(s.*(1 - s))@X" in run("explain", *options).output
    assert "212,900 flops" in run("explain", *options, "--size", "n=1000,p=10").output
    assert "Best: 4 block products" in run("order", *options).output
    assert "Best: 212900 flops" in run("order", *options, "--size", "n=1000", "--size", "p=10").output
    table = json.loads(run("order", *options, "--size", "n=1000,p=10", "--order", "z,s", "--format", "json").output)
    assert table["orders"][0]["flops"] == 429900


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--size", "n=3"], "--size goes with --level array"),
        (["--level", "array", "--size", "y=3"], "not a size. The sizes are: n"),
        (["--level", "array", "--size", "n=x"], "whole number"),
        (["--level", "array", "--moves", "edge"], "whole vertices"),
    ],
)
def test_commands_refuse(options, message):
    outcome = run("order", LOGISTIC, *options)
    assert outcome.exit_code and message in outcome.output

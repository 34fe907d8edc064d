"""A user can list any order, every rule gives an order, and all these orders leave the Schur complement."""

import ctypes
import inspect
import itertools
import json
import pickle
import random
import re
import shutil
import subprocess
import sys
import textwrap

import numpy as np
import pytest
import sympy

import schurad as sa
from schurad import orders
from schurad.api.handle import unwrap
from schurad.orders import heuristics, rules
from schurad.orders.rules import RULES
from schurad.system.line_graph import LineGraph
from schurad.system.stage import ALL, Move, Stage
from tests.graphs import BAT, LION, SURPRISE, after, path_sums, random_graph, with_fractions
from tests.support import assert_close, rational_program
from tests.system.test_schur import EXAMPLE, tangle

SUITESPARSE = ("amd", "camd", "colamd", "nested_dissection")


def random_moves(edges, rng):
    """Return a random complete list of vertex and edge moves for the graph, and its multiplications."""
    edges, moves = frozenset(edges), []
    while inner := sorted({i for _, i in edges} & {j for j, _ in edges}):
        v = rng.choice(inner)
        into, out = {j for j, i in edges if i == v}, {i for j, i in edges if j == v}
        j, i = rng.choice(sorted(into)), rng.choice(sorted(out))
        move, sources, targets = rng.choice(
            [(v, into, out), *[(("forward", v, i), into, {i}), (("backward", j, v), {j}, out)] * 3]
        )
        moves.append((move, len(sources) * len(targets)))
        edges = after(edges, sources, v, targets)
    return [move for move, _ in moves], sum(cost for _, cost in moves)


def random_faces(system, rng):
    """Return a random complete list of face moves, each with its two vertices in either order."""
    graph, moves = LineGraph(unwrap(system).system), []
    while faces := graph.faces():
        face = rng.choice(faces)
        graph.apply(face)
        moves.append(("face", *face[:: rng.choice([1, -1])]))
    return moves


@pytest.mark.parametrize("seed", range(25))
def test_edges_and_faces_give_the_exact_schur_complement(seed):
    rng, (edges, inputs, outputs) = random.Random(seed), random_graph(seed, 1 + seed % 5)
    weighted = with_fractions(edges, seed)
    system, expected = sa.System.from_edges(weighted), sympy.Matrix(path_sums(weighted, inputs, outputs))
    moves, cost = random_moves(edges, rng)
    if all(isinstance(move, int) for move in moves):
        moves += [v for v in system.pivots if v not in moves]
    assert system.eliminate(moves).multiplications == cost
    for order in (moves, random_faces(system, rng)):
        done = system.eliminate(json.loads(json.dumps(order)))
        assert done.result.to_sympy() == expected
        assert_close(done.result(np.zeros(len(inputs))) + np.ones(expected.shape), np.array(expected, float) + 1)
        assert sum(step.cost for step in done.steps) == done.multiplications >= done.lower_bound
        assert sum(len(step.fill) for step in done.steps) == done.fill
        assert sum(len(step.absorption) for step in done.steps) == done.additions
        assert system.eliminate(done.order).order == done.order


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_gives_the_exact_derivative(rule):
    if rule in SUITESPARSE:
        pytest.importorskip("sksparse.amd")
    if rule == "metis":
        pytest.importorskip("pymetis")
    for seed in (1, 4, 7, 9, 12):
        text, symbols, outputs = rational_program(seed, vector=seed % 2 == 1)
        point = {symbol: sympy.Rational(k + 2, 7) for k, symbol in enumerate(symbols)}
        point |= {sympy.Symbol(f"w[{k}]", real=True): 1 for k in range(len(outputs))}
        first, second = sa.extended_jacobian(text, symbols), sa.gradient_system(text, symbols)
        jacobians = [first.eliminate(getattr(orders, rule)).result, sa.jacobian(text, symbols, order=rule)]
        hessians = [second.unsymmetric().eliminate(rule).result, sa.hessian(text, symbols, order=rule)]
        if RULES[rule].moves != "edge":
            hessians.append(second.eliminate(rule).result)
        for results, exact in (
            (jacobians, sympy.Matrix(outputs).jacobian(symbols)),
            (hessians, sympy.hessian(sum(outputs), symbols)),
        ):
            for result in results:
                assert result.to_sympy().xreplace(point) == exact.xreplace(point)


@pytest.mark.parametrize("rule", ["statement", "min_fill", "rcm", "edge_markowitz", "chain"])
def test_rules_work_on_the_element_functions_of_a_large_function(rule):
    def f(x):
        return np.sum(np.sin(x[:-1] * x[1:]) * x[1:])

    x = np.linspace(0, 1, 4000)
    assert abs(sa.hessian(f, x, order=rule)(x) - sa.hessian(f, x)(x)).max() < 1e-13


@pytest.mark.parametrize("make", [sa.extended_jacobian, sa.gradient_system])
@pytest.mark.parametrize("seed", range(4))
def test_steps_agree_with_the_kernel_and_greedy_rules_are_greedy(make, seed):
    system = make(tangle(seed, 12))
    done = system.eliminate("min_fill")
    assert sum(step.cost for step in done.steps) == done.multiplications
    assert [sum(len(getattr(step, name)) for step in done.steps) for name in ("fill", "absorption")] == [
        done.fill,
        done.additions,
    ]
    for k in range(len(done.order)):
        before, left = done.order[:k], done.order[k:]
        fills = [len(system.eliminate([*before, v, *(u for u in left if u != v)]).steps[k].fill) for v in left]
        assert fills[0] == min(fills)


@pytest.mark.parametrize("make", [sa.extended_jacobian, sa.gradient_system])
def test_the_rule_in_the_docstring_of_greedy(make):
    (example,) = re.findall(r"^    @rule.*?(?=^\S)", inspect.getdoc(heuristics.greedy), re.MULTILINE | re.DOTALL)
    scope = vars(rules) | {"Stage": Stage, "rule": lambda *_, **__: lambda choose: choose}  # it is not registered
    exec(textwrap.dedent(example), scope)
    linear = unwrap(make(tangle(0))).system
    stage, order = Stage(linear), scope["_fewest_successors"](linear).tolist()
    assert sorted(order) == linear.pivots.tolist()
    free = len(stage.prune())
    for k, v in enumerate(order[free:], free):
        assert len(stage.successors[v]) == min(len(stage.successors[u]) for u in order[k:])
        stage.apply(Move(ALL, v, ALL))


def test_relative_markowitz_and_path_length():
    system = sa.System.from_edges([("x", "a"), ("y", "a"), ("a", "c"), ("a", "f"), ("z", "c"), ("c", "f")])
    assert system.eliminate("markowitz").order == ["c", "a"]  # 2 < 4
    assert system.eliminate("relative_markowitz").order == ["c", "a"]  # 2 − 3 < 4 − 2
    assert system.eliminate("path_length").order == ["c", "a"]  # 3 paths for 2, not 4 for 4
    system = sa.System.from_edges([("x", "a"), ("a", "b"), ("a", "f"), ("y", "b"), ("z", "b"), ("b", "f")])
    assert system.eliminate("markowitz").order == ["a", "b"]  # 2 < 3
    assert system.eliminate("relative_markowitz").order == ["b", "a"]  # 3 − 3 < 2 − 1


def test_a_step_and_the_counts():
    done = sa.extended_jacobian("u = x*y; v = u + x; f = sin(v)").eliminate(["u", "v"])
    step = done.steps[0]
    assert (step.pivot, step.predecessors, step.successors, step.cost) == ("u", ("x", "y"), ("v",), 2)
    assert (step.fill, step.absorption) == ((("v", "y"),), (("v", "x"),))
    assert (done.multiplications, done.nontrivial_multiplications, done.peak_entries) == (4, 2, 6)
    labels, pattern = done.permuted()
    assert labels == ("u", "v", "x", "y", "f")
    assert pattern.toarray().tolist() == [
        [1, 0, 1, 1, 0],
        [1, 1, 1, 2, 0],
        [0, 0, 1, 0, 0],
        [0, 0, 0, 1, 0],
        [0, 1, 2, 2, 1],
    ]


@pytest.mark.parametrize("unsymmetric", [False, True])
def test_the_permuted_matrix_has_the_fill_of_gaussian_elimination(unsymmetric):
    system = sa.gradient_system(tangle(3, 8))
    system = system.unsymmetric() if unsymmetric else system
    labels, marks = system.eliminate("markowitz").permuted()
    kept = [k for k, label in enumerate(labels) if label not in system.labels[len(labels) // 2 - 1 :][:2]]  # not y, ȳ
    marks = marks.toarray()[np.ix_(kept, kept)]
    pattern = marks == 1
    width = 1 if unsymmetric else 2  # a triangular 2×2 pivot has the pattern of its inverse
    for k in range(0, width * len(system.pivots), width):
        pivot, rest = slice(k, k + width), slice(k + width, None)
        pattern[rest, rest] |= pattern[rest, pivot] @ pattern[pivot, pivot] @ pattern[pivot, rest]
    assert (pattern == (marks > 0)).all() and (marks == 2).any()


def test_naumanns_mixed_order():
    """Naumann 1999, section 2.4: one edge, then the two vertices, for 1 + 4 + 8."""
    system = sa.System.from_edges(SURPRISE)
    assert [system.eliminate(order).multiplications for order in ([2, 3], [3, 2])] == [14, 15]
    assert [step.cost for step in system.eliminate([("forward", 3, 8), 2, 3]).steps] == [1, 4, 8]


def test_faces_are_numbered_row_by_row():
    """The bat's entries: 0, 1 into 4; 2, 3 into 5; 4, 5 into 6; 6, 7 into 7; 8 and 9 into 8 and 9; 10, 11 into 10."""
    order = [("face", 4, 7), ("face", 5, 11), ("face", 0, 6), ("face", 1, 6), ("face", 2, 10), ("face", 3, 10)]
    order += [("face", 0, 4), ("face", 1, 4), ("face", 2, 5), ("face", 3, 5)]  # these make 16 to 19
    order += [("face", a, b) for a in (16, 17) for b in (8, 9, 11)] + [
        ("face", a, b) for a in (18, 19) for b in (7, 8, 9)
    ]
    weighted = with_fractions(BAT, 0)
    done = sa.System.from_edges(weighted).eliminate(order)
    assert done.multiplications == 22
    assert done.result.to_sympy() == sympy.Matrix(path_sums(weighted, range(4), range(7, 11)))


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ([("forward", 0, 2)], "Step 1 .* 0 is an input"),
        ([("backward", 3, 4)], "Step 1 .* 4 is an output"),
        ([("forward", 2, 3), ("forward", 2, 3)], "Step 2 .* no edge 2 -> 3 .* successors of 2 are: 7"),
        ([("forward", 2, 9)], "Step 1 .* '9', which is not a vertex"),
        ([("forward", 2, 3), 3], "after step 2 and leaves out 0 -> 2, 1 -> 2, 2 -> 7"),
        ([("forward", 2, 3), 3, 3], "Step 3 .* repeats"),
        ([("forward", 2, 3), 0], "Step 2 .* not a pivot"),
        ([("sideways", 2, 3)], "Step 1 .* not a move"),
        ([("face", 0)], "Step 1 .* not a move"),
        ([("face", 0, 1)], "Step 1 .* not adjacent"),
        ([("face", 0, 2), ("face", 0, 2)], "Step 2 .* not adjacent"),
        ([("face", 0, 99)], "Step 1 .* 99, which is not in the line graph"),
        ([("face", 0, 2), 3], "Step 2 .* mixes"),
        ([("face", 0, 2)], "after step 1 and leaves out"),
        (lambda system: system.pivots[:1], "leaves out 3"),
    ],
)
def test_impossible_moves(order, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.System.from_edges(LION).eliminate(order)


def test_h_takes_edges_only_without_its_symmetry():
    system = sa.gradient_system("u = x*y; f = sin(u)")
    for attempt in (
        lambda: system.eliminate([("forward", "u", "f")]),
        lambda: system.eliminate("chain"),
        lambda: system.search("edge"),
    ):
        with pytest.raises(sa.SchuradError, match=r"S\.unsymmetric"):
            attempt()
    both = system.unsymmetric()
    assert both.labels == system.labels and both.pivots == ("u", "u_bar") and both.to_sympy() == system.to_sympy()
    for order in itertools.permutations(both.pivots):
        assert_close(both.eliminate(order).result([1, 2]), sa.hessian("sin(x*y)")([1, 2]))


def test_a_branch_that_is_not_taken_adds_nothing_by_edges_or_faces():
    system = sa.extended_jacobian("u = sqrt(x)*y; v = where(x > 0, u, y); [v*v, sin(v)]")
    for order in ("edge_reverse", "edge_forward", random_faces(system, random.Random(0))):
        assert_close(system.eliminate(order).result([-1, 2]), [[0, 4], [0, np.cos(2)]])


def test_missing_suitesparse(monkeypatch):
    for module in ("amd", "camd", "colamd", "cholmod"):
        monkeypatch.setitem(sys.modules, f"sksparse.{module}", None)
    system = sa.extended_jacobian(EXAMPLE)
    with pytest.raises(sa.SchuradError, match=r'pip install "\.\[cholmod\]"'):
        system.eliminate("camd")
    assert {"amd", "camd", "mmd", "rcm"} & set(system.compare()) == {"mmd", "rcm"}


@pytest.mark.parametrize("seed", range(10))
def test_statement_level(seed):
    text, symbols, outputs = rational_program(seed + 50, vector=False)
    point = {symbol: sympy.Rational(k + 2, 7) for k, symbol in enumerate(symbols)}
    for make, exact in (
        (sa.extended_jacobian, sympy.Matrix(outputs).jacobian(symbols)),
        (sa.gradient_system, sympy.hessian(outputs[0], symbols)),
    ):
        system = make(text, symbols, level="statement")
        assert all(label.startswith("u") for label in system.pivots)
        assert system.eliminate("forward").result.to_sympy().xreplace(point) == exact.xreplace(point)


def test_a_statement_is_one_row():
    x, y = sympy.symbols("x y", real=True)
    system = sa.gradient_system("u = x*sin(y) + y; f = exp(u)*x", level="statement")
    assert system.pivots == ("u",) and system.block("B") == sympy.Matrix([[sympy.sin(y), x * sympy.cos(y) + 1]])
    assert system.block("Y") == system.block("T") == sympy.Matrix([[x * sympy.exp(x * sympy.sin(y) + y)]])
    assert sa.extended_jacobian("u = x*sin(y) + y; f = exp(u)*x").eliminate("statement").order == [
        "v3",
        "v2",
        "v1",
        "u",
    ]

    def f(x):
        u = x[0] * np.sin(x[1]) + 1
        return u * np.exp(u)

    assert len(sa.extended_jacobian(f, np.ones(2), level="statement").pivots) == 1


def test_results_bind_multiply_and_pickle():
    system = sa.extended_jacobian("u = p*x*y; v = sin(u); [u*v, v + x]", "x y")
    result, expected = (
        system.eliminate("edge_markowitz").result,
        sa.jacobian("u = p*x*y; v = sin(u); [u*v, v + x]", "x y"),
    )
    for copy in (
        result,
        pickle.loads(pickle.dumps(result)),
        pickle.loads(pickle.dumps(system)).eliminate("chain").result,
    ):
        assert_close(copy.bind(p=3)([1, 2]), expected([1, 2], 3))
        assert_close(copy.matvec([1, 2], [1, -1], 3), expected([1, 2], 3) @ [1, -1])


def wang(n, h):
    """n chains of h unary functions, merged by a binary tree."""
    lines = [f"a{i}_{k + 1} = sin(a{i}_{k})" for i in range(n) for k in range(h)]
    level = [f"a{i}_{h}" for i in range(n)]
    while len(level) > 1:
        lines.append(f"t{len(lines)} = {level.pop(0)}*{level.pop(0)}")
        level.append(f"t{len(lines) - 1}")
    return sa.gradient_system("\n".join(lines))


@pytest.mark.parametrize("n", [4, 8, 16])
def test_wangs_figure_6(n):
    """Wang, Pothen and Hovland 2016, section 5.3: a further link in each chain costs O(n), but O(n²) in reverse."""
    for h in (3, 6):
        more = {
            rule: wang(n, h + 1).eliminate(rule).multiplications - wang(n, h).eliminate(rule).multiplications
            for rule in ("markowitz", "reverse")
        }
        assert more == {"markowitz": 3 * n, "reverse": n * (n + 1)}


def every_kind_of_result():
    """Yield eliminations of each kind, with the parameters of the result and its expected value at [1, 2]."""
    first, second = sa.extended_jacobian(EXAMPLE), sa.gradient_system("u = x*y; v = sin(u)*x; f = u*v")
    jacobian, hessian = sa.jacobian(EXAMPLE).dense([1, 2]), sa.hessian("x*y*sin(x*y)*x").dense([1, 2])
    yield first.eliminate("edge_reverse"), [], jacobian
    yield first.eliminate(random_faces(first, random.Random(0))), [], jacobian
    yield sa.extended_jacobian(EXAMPLE, level="statement").eliminate(), [], jacobian
    yield second.unsymmetric().eliminate("forward"), [], hessian
    yield second.unsymmetric().eliminate("edge_markowitz"), [], hessian
    yield sa.System.from_edges([(0, 2), (1, 2, 3), (2, 3, "1/p")]).eliminate(), [2.0, 5.0], [[2.5, 1.5]]
    blocks = [np.arange(6.0).reshape(3, 2), np.ones((1, 3))]
    yield sa.System.from_edges([("a", "b"), ("b", "c")], sizes={"a": 2, "b": 3}).eliminate(), blocks, [[6, 9]]


def test_every_kind_of_result_exports_as_python():
    for done, args, expected in every_kind_of_result():
        scope = {}
        exec(done.result.code("python"), scope)
        assert_close(scope["derivative"](np.array([1.0, 2.0]), *args), expected)
        assert_close(pickle.loads(pickle.dumps(done)).result([1, 2], *args), expected)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_every_kind_of_result_exports_as_c(tmp_path):
    cases = list(every_kind_of_result())
    (tmp_path / "all.c").write_text(
        "\n".join(done.result.code("c", f"case{k}") for k, (done, _, _) in enumerate(cases))
    )
    subprocess.run(["cc", "-shared", "-fPIC", "all.c", "-o", "all.so", "-lm"], cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "all.so"))
    for k, (_, args, expected) in enumerate(cases):
        x, p, out = np.array([1.0, 2.0]), np.concatenate([*map(np.ravel, args), [0.0]]), np.zeros(np.shape(expected))
        getattr(library, f"case{k}")(*(ctypes.c_void_p(array.ctypes.data) for array in (x, p, out)))
        assert_close(out, expected)


def test_undefined_functions_stay_symbols():
    x, y = sympy.symbols("x y", real=True)
    f = sympy.Function("V")(x * y) * x
    result = sa.gradient_system(f, [x, y]).unsymmetric().eliminate("edge_forward").result.to_sympy()
    assert sympy.simplify(
        (result - sympy.hessian(f, [x, y])).replace(sympy.Function("V"), sympy.sin).doit()
    ).is_zero_matrix

"""Rules of the user's own, systems that are left, long orders, and tables for a family."""

import csv
import io
import math
import pickle
import random

import numpy as np
import pytest

import schurad as sa
from schurad.api.handle import unwrap
from schurad.orders.costs import total_price
from schurad.orders.search.starts import better_start
from schurad.orders.search.windows import improve_windows
from schurad.system.replay import Replay, Scalars
from schurad.system.stage import ALL, Move, Stage, area
from tests.factorisation.test_fill import random_matrix
from tests.graphs import LION, random_graph, with_fractions
from tests.orders.test_search import AMPLE, some_sizes
from tests.system.test_schur import tangle

networkx = pytest.importorskip("networkx")
PROGRAM = "v1=x1*x2; v2=sin(v1); v3=v1*v2; w=v3*v2; [v3+x1, w*x2]"


def plain_greedy(system, score):
    """Score every pivot at every step, on NetworkX's own graph."""
    graph, left, order = system.to_networkx(), list(system.pivots), []
    while left:
        order.append(v := min(left, key=lambda v: score(graph, v)))
        graph.add_edges_from([(j, i) for j in graph.predecessors(v) for i in graph.successors(v) if i != j])
        graph.remove_node(v)
        left.remove(v)
    return order


def far_sighted(graph, v):
    """It looks two edges away."""
    beyond = {k for u in graph.successors(v) for k in graph.successors(u)}
    return len(beyond) * len(list(graph.predecessors(v))), -len(list(graph.successors(v)))


@pytest.mark.parametrize("seed", range(6))
def test_a_users_score_is_always_fresh(seed):
    system = (
        sa.families.random_program(40, seed=seed)
        if seed % 2
        else sa.matrix_system(random_matrix(seed, 30, 0.08, False))
    )
    rule = sa.orders.greedy(far_sighted)
    assert system.eliminate(rule).order == rule(system) == plain_greedy(system, far_sighted)
    assert list(system.compare([rule])) == ["far_sighted"]


def test_minimum_degree_by_neighbours():
    system = sa.families.grid(4, 5)
    by_degree = system.eliminate(sa.orders.greedy(lambda graph, v: len(graph.neighbours(v))))
    assert by_degree.order == system.eliminate("markowitz").order


def test_a_bad_score():
    with pytest.raises(sa.SchuradError, match="two arguments"):
        sa.orders.greedy(lambda v: 1)
    with pytest.raises(sa.SchuradError, match="The score of 2 is None"):
        sa.System.from_edges(LION).eliminate(sa.orders.greedy(lambda graph, v: None))


@pytest.mark.parametrize("seed", range(12))
def test_min_fill_takes_the_least_fill_at_every_step(seed):
    edges, _, outputs = random_graph(seed, 25, density=0.08)
    system = (
        sa.gradient_system(tangle(seed, 25))
        if seed % 2
        else sa.System.from_edges(edges, sizes=some_sizes(seed, outputs))
    )
    stage, E = Stage(unwrap(system).system), system.eliminate("min_fill")
    idle, plan = stage.prune(), unwrap(E).order.plan.tolist()

    def rank(v):
        change = stage.copy().apply(Move(ALL, v, ALL))
        return area(change.fill, stage.sizes), change.cost, v

    for k in range(len(idle), len(plan)):
        assert plan[k] == min(plan[k:], key=rank)
        stage.apply(Move(ALL, plan[k], ALL))
    linear, plan = unwrap(system).system, np.array(plan)
    assert E.peak_entries == Replay(linear, plan).counts().peak_entries


@pytest.mark.parametrize("seed", range(5))
def test_the_kernel_counts_products_with_one_as_a_replay_does(seed):
    E = sa.extended_jacobian(tangle(seed, 20)).eliminate("markowitz")
    assert E.nontrivial_multiplications == Scalars(unwrap(E).labelled.system, unwrap(E).order.plan).nontrivial


def traced(x):
    u = x[0] * x[1]
    v = np.sin(u * x)
    return np.sum(v * u)


def test_a_traced_vertex_tells_its_line():
    for system in (sa.extended_jacobian(traced, np.ones(2)), sa.gradient_system(traced, np.ones(2))):
        first = traced.__code__.co_firstlineno
        offsets = [int(line.removeprefix(f"{__file__}:").partition(":")[0]) - first for line in system.sources.values()]
        assert offsets == [1, 2, 2, 2, 2, 3, 3, 3] and system.sources["v1"].endswith(": u = x[0] * x[1]")
        assert system.to_networkx().nodes["v2"]["source"] == system.after(["v1"]).sources["v2"]
        assert pickle.loads(pickle.dumps(system)).sources == system.sources
        assert f"v1: test_laboratory.py:{first + 1}" in system.eliminate().text()


@pytest.mark.parametrize(
    "make",
    [
        lambda: sa.extended_jacobian(PROGRAM),
        lambda: sa.extended_jacobian(PROGRAM, level="statement"),
        lambda: sa.gradient_system("u=x*y; v=sin(u); w=u*v; f=exp(w)*v"),
        lambda: sa.gradient_system("u=x*y; v=sin(u); f=exp(u)*v").unsymmetric(),
        lambda: sa.System.from_edges(with_fractions(random_graph(1, 4)[0], 1)),
        lambda: sa.System.from_edges(random_graph(2, 3)[0]),
        lambda: sa.System.from_edges([(0, 1), (1, 2), (2, 3), (3, 4), (0, 2)], sizes={0: 2, 1: 3, 2: 2, 3: 1, 4: 2}),
    ],
)
def test_after_leaves_the_rest_of_the_elimination(make):
    system = make()
    order = random.Random(0).sample(system.pivots, len(system.pivots))
    whole, left = system.eliminate(order), pickle.loads(pickle.dumps(system.after(order[:1]).after(order[1:2])))
    rest = left.eliminate(order[2:])
    assert set(left.pivots) == set(order[2:]) and rest.multiplications == sum(step.cost for step in whole.steps[2:])
    assert (rest.result.to_sympy() - whole.result.to_sympy()).expand().is_zero_matrix
    assert "The Schur complement" in rest.text()
    with pytest.raises(sa.SchuradError, match="not a pivot"):
        left.after(order[:1])


def test_after_on_arrays():
    system = sa.extended_jacobian("A: [n, n]; x: [n]; z = A@x; s = tanh(z); f(x) = A@s", level="array")
    left = pickle.loads(pickle.dumps(system.after(["s"]).bind(n=4)))
    assert left.labels == ("x", "z", "f") and left.eliminate().multiplications == 4**3


def test_the_graph_is_the_matrix():
    for system in (sa.extended_jacobian(PROGRAM), sa.gradient_system("u=x*y; f=sin(u)*u")):
        graph, matrix = system.to_networkx(), system([0.3, 0.4]).toarray()
        assert ((networkx.to_numpy_array(graph, system.labels).T != 0) == (np.tril(matrix, -1) != 0)).all()
        assert tuple(v for v, role in graph.nodes(data="role") if role == "pivot") == system.pivots


@pytest.mark.parametrize("cost", ["multiplications", "fill"])
@pytest.mark.parametrize("kind", ["C", "H", "matrix"])
def test_windows_save_what_they_say(kind, cost):
    system = {
        "C": lambda: sa.families.random_program(400),
        "H": lambda: sa.gradient_system(tangle(1, 200)),
        "matrix": lambda: sa.matrix_system(random_matrix(0, 200, 0.01, False), keep=[3]),
    }[kind]()
    linear = unwrap(system).system
    order, saved = improve_windows(linear, linear.pivots, cost, seed=2, deadline=math.inf)
    assert sorted(order) == linear.pivots.tolist()
    assert 0 < saved == total_price(linear, linear.pivots, cost) - total_price(linear, order, cost)


def test_a_greedy_beginning_and_a_sweep_beat_every_rule():
    system = sa.families.stencil(60, 10)
    linear, best = (
        unwrap(system).system,
        min(system.eliminate(rule).multiplications for rule in ("forward", "min_fill")),
    )
    order = better_start(linear, linear.pivots, "multiplications", math.inf)
    assert total_price(linear, order, "multiplications") < 0.95 * best


@pytest.mark.parametrize("cost", ["multiplications", "fill", "peak"])
def test_a_search_is_never_worse_than_its_start(cost):
    system, member = sa.families.random_program(140), cost.replace("peak", "peak_entries")
    start = system.search(seconds=0.2, cost=cost)
    found = system.search(seconds=0.001, seed=3, cost=cost, start=start.order)
    assert found.lower_bound <= getattr(found, member) <= getattr(start, member) <= getattr(system.eliminate(), member)


def test_a_start_by_edges():
    system = sa.System.from_edges(LION)
    start = system.search("edge", AMPLE)
    assert system.search("face", 1e-9, start=start).multiplications == 11
    with pytest.raises(sa.SchuradError, match="moves='edge'"):
        system.search(start=start)
    with pytest.raises(sa.SchuradError, match="vertex moves only"):
        system.search("edge", cost="fill")


def test_a_family_in_one_table(tmp_path):
    systems = {name: sa.families.layered(4, 3, seed=k) for k, name in enumerate(["=1+1", "a_b & $c$", "plain"])}
    table = pickle.loads(pickle.dumps(sa.compare(systems, ["forward", "min_fill", sa.orders.markowitz], cost="peak")))
    rows = list(csv.DictReader(io.StringIO(table.to_csv(tmp_path / "table.csv"))))
    assert [row["system"] for row in rows[::3]] == ["'=1+1", "a_b & $c$", "plain"]
    peaks = np.array([int(row["peak_entries"]) for row in rows]).reshape(3, 3)
    assert peaks[:, 1].tolist() == [system.eliminate("min_fill").peak_entries for system in systems.values()]
    ratios = peaks / peaks.min(axis=1, keepdims=True)
    assert repr(table).splitlines()[-2].split()[-3:] == [f"{mean:.3f}" for mean in ratios.prod(axis=0) ** (1 / 3)]
    assert r"a\_b \& \$c\$" in table.to_latex()
    pytest.importorskip("matplotlib")
    for curve, own in zip(table.plot(tmp_path / "profile.png").axes[0].lines, ratios.T, strict=True):
        assert [np.mean(own <= x) for x in curve.get_xdata()] == pytest.approx(curve.get_ydata())


def test_a_column_of_times():
    for system in (sa.families.layered(3, 3), sa.gradient_system(traced, np.ones(2)), sa.families.grid(5, 5)):
        table = system.compare(["forward", "reverse"], timed=True)
        assert all(0 < row["seconds"] < 1 for row in table.rows) and "Times are" in repr(table)


@pytest.mark.parametrize(("inputs", "leaves_first", "optimum"), [(4, 56, 56), (8, 168, 152)])
def test_the_order_of_wangs_figure_6_is_not_optimal(inputs, leaves_first, optimum):
    system = sa.families.tree_of_chains(inputs)
    chains = [f"v{i}_{k}" for i in range(inputs) for k in (1, 2, 3)]
    tree = [f"t{k}" for k in range(1, inputs - 1)]
    assert system.eliminate(chains + tree).multiplications == leaves_first
    found = system.search(seconds=AMPLE)
    assert (found.multiplications, found.proved_optimal) == (optimum, True)

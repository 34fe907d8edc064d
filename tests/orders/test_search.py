"""Search finds the optimum that brute force finds, and its bounds are never above it."""

import itertools
import json
import math
import multiprocessing
import random
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

import schurad as sa
from schurad.api.handle import unwrap
from schurad.orders.parts import Part
from schurad.orders.paths import disjoint_paths
from schurad.orders.search import edges as by_edges
from schurad.orders.search import subsets
from schurad.orders.search.annealing import Round
from schurad.orders.search.face_orders import log_faces
from schurad.orders.search.milp_bound import milp_bound
from schurad.system.line_graph import Face, LineGraph
from schurad.system.replay import Replay
from schurad.system.stage import ALL, Move, Stage
from tests.graphs import (
    BAT,
    LION,
    SURPRISE,
    after,
    cheapest,
    cheapest_bracketing,
    path_sums,
    random_graph,
    with_fractions,
)
from tests.system.test_schur import tangle

GRAPHS = Path(__file__).parents[3] / "shared" / "graphs"
AMPLE = 60  # seconds; a search returns as soon as it has its proof


@pytest.mark.parametrize(("edges", "costs"), [(SURPRISE, (14, 13, 13)), (LION, (12, 11, 11)), (BAT, (24, 23, 22))])
def test_published_optima(edges, costs):
    weighted = with_fractions(edges, 1)
    system = sa.System.from_edges(weighted)
    inputs, outputs = system.labels[: system.pivots[0]], system.labels[system.pivots[-1] + 1 :]
    for moves, cost in zip(("vertex", "edge", "face"), costs, strict=True):
        found = system.search(moves, AMPLE)
        assert (found.multiplications, found.lower_bound, found.proved_optimal) == (cost, cost, True)
        assert system.eliminate(found.order).result.to_sympy() == sympy.Matrix(path_sums(weighted, inputs, outputs))


def test_the_stages_of_naumanns_example():
    """Naumann 1999, section 3.2 and figure 8."""
    system = sa.System.from_edges([(-1, 2), (0, 1), (1, 2), (1, 3), (2, 3)])
    assert [system.stages(moves) for moves in ("edge", "forward", "backward", "vertex")] == [14, 7, 8, 4]


def some_sizes(seed, outputs):
    rng = random.Random(seed)
    return {v: rng.randint(1, 4) for v in range(outputs[-1] + 1)} if seed % 3 == 0 else None


@pytest.mark.parametrize("seed", range(40))
def test_the_vertex_optimum_is_that_of_brute_force(seed, either_kernels):
    edges, _, outputs = random_graph(seed, 2 + seed % 6, density=0.05 + seed % 4 / 10)
    sizes = some_sizes(seed, outputs)
    system, optimum = sa.System.from_edges(edges, sizes=sizes), cheapest(edges, "vertex", sizes)
    found = system.search(seconds=AMPLE)
    assert found.multiplications == found.lower_bound == optimum >= unwrap(system).bound_for_all_moves["bound"]


@pytest.mark.parametrize("seed", range(25))
def test_the_symmetric_optimum_is_that_of_brute_force(seed):
    system = sa.gradient_system(tangle(seed, 4).rpartition("\n")[0] + ["\nu3*u2", "\n[u3*u1, u2]"][seed % 2])
    optimum = min(system.eliminate(order).multiplications for order in itertools.permutations(system.pivots))
    found = system.search(seconds=AMPLE)
    assert found.multiplications == found.lower_bound == optimum >= unwrap(system).bound_for_all_moves["bound"]


@pytest.mark.parametrize("seed", range(18))
def test_the_edge_optima_are_those_of_brute_force(seed):
    edges, _, outputs = random_graph(seed, 2 + seed % 2, density=0.35)
    sizes = some_sizes(seed, outputs)
    system = sa.System.from_edges(edges, sizes=sizes)
    for moves in ("forward", "backward", "edge"):
        found, optimum = system.search(moves, AMPLE), cheapest(edges, moves, sizes)
        assert found.multiplications == found.lower_bound == optimum
        assert moves == "edge" or {move[0] for move in found.order} == {moves}
    assert milp_bound(Stage(unwrap(system).system), math.inf) <= optimum


def cheapest_faces(graph, limit):
    """The optimum if it is below `limit`, by trying every face at every stage."""
    faces = graph.faces()
    for face in faces if limit > 1 else ():
        following = graph.copy()
        following.apply(face)
        limit = min(limit, 1 + cheapest_faces(following, limit - 1))
    return limit if faces else 0


@pytest.mark.parametrize("seed", range(16))
def test_the_face_optimum_is_that_of_brute_force(seed):
    edges, _, _ = random_graph(seed, 2 + seed % 2, 1 + seed % 3 // 2, 2, density=0.15)
    system = sa.System.from_edges(edges)
    found = system.search("face", AMPLE)
    assert (
        found.proved_optimal
        and unwrap(system).bound_for_all_moves["bound"] <= cheapest_bracketing(edges) <= found.multiplications
    )
    if found.multiplications <= 6:
        assert cheapest_faces(LineGraph(unwrap(system).system), 7) == found.multiplications


@pytest.mark.parametrize("kind", ["vertex", "forward", "backward", "edge", "face", "symmetric"])
@pytest.mark.parametrize("seed", range(3))
def test_annealing_counts_what_a_plain_replay_counts(kind, seed):
    edges, _, outputs = random_graph(seed, 70 if seed == 1 else 9, density=0.01 if seed == 1 else 0.2)
    system = sa.System.from_edges(edges, sizes=some_sizes(seed, outputs))
    if kind == "symmetric":
        system, kind = sa.gradient_system(tangle(seed, 150)), "vertex"
    start, linear = system.eliminate("forward"), unwrap(system).system
    task = Round(
        linear, [Move(ALL, v, ALL) for v in linear.pivots.tolist()], start.multiplications, kind, seed, 1, AMPLE
    )
    cost, moves, _ = task()
    assert cost < start.multiplications and task()[:2] == (cost, moves)
    if kind == "face":
        graph = LineGraph(linear)
        names, total = {a: a for a in graph.ends}, 0
        for a, b, new in log_faces(Part(linear, [], moves, cost), None):
            names[new] = graph.count
            total += graph.apply(Face(names[a], names[b])).cost
        assert total == cost and not graph.faces()
    else:
        stage = Stage(linear)
        assert sum(stage.apply(move).cost for move in moves) == cost
        assert not any(stage.predecessors[v] for v in stage.pivots)


def test_subsets_improve_a_poor_order_and_stop_at_the_deadline():
    edges, _, _ = random_graph(5, 11)
    linear = unwrap(sa.System.from_edges(edges)).system
    moves = [Move(ALL, v, ALL) for v in linear.pivots.tolist()]
    part = Part(linear, [], moves, Replay(linear, moves).counts().multiplications)
    subsets.solve(part, [0] * 11, deadline=0)
    assert part.bound == 0 and part.moves == moves
    subsets.solve(part, [0] * 11, deadline=math.inf)
    assert part.bound == part.cost == Replay(linear, part.moves).counts().multiplications == cheapest(edges, "vertex")


@pytest.mark.parametrize("kind", ["forward", "backward", "edge"])
@pytest.mark.parametrize("seed", range(8))
def test_the_metagraph_alone_finds_the_optimum(seed, kind):
    edges, _, outputs = random_graph(seed, 3, density=0.3)
    sizes = some_sizes(seed, outputs)
    linear = unwrap(sa.System.from_edges(edges, sizes=sizes)).system
    part = Part(linear, [], [], 10**6)
    by_edges.solve(part, kind, math.inf)
    assert (
        part.bound == part.cost == Replay(linear, part.moves).counts().multiplications == cheapest(edges, kind, sizes)
    )


def test_22_pivots_are_proved():
    system = sa.System.from_edges(random_graph(0, 22, 4, 4, density=0.1)[0])
    found = system.search(seconds=AMPLE)
    assert found.proved_optimal and unwrap(system).bound_for_all_moves["bound"] < found.multiplications


@pytest.mark.parametrize("moves", ["vertex", "edge", "face"])
def test_a_search_that_runs_out_of_time_claims_nothing(moves):
    edges, inputs, outputs = random_graph(1, 70, 5, 5, density=0.02)
    weighted = with_fractions(edges, 0)
    system = sa.System.from_edges(weighted)
    by_vertices, found = system.search(seconds=0.2), system.search(moves, seconds=0.15)
    assert moves == "vertex" or found.multiplications <= by_vertices.multiplications
    assert found.lower_bound < found.multiplications <= system.eliminate().multiplications and not found.proved_optimal
    assert found.result.to_sympy() == sympy.Matrix(path_sums(weighted, inputs, outputs))


@pytest.mark.parametrize("moves", ["vertex", "edge", "forward", "backward", "face"])
def test_pivots_that_lead_nowhere_and_separate_parts(moves):
    edges = [*LION, *((a + 10, b + 10) for a, b in LION), (0, 4), (2, 20), (21, 3)]
    weighted, inputs, outputs = with_fractions(edges, 0), [0, 1, 10, 11], [4, 5, 6, 7, 14, 15, 16, 17]
    system = sa.System.from_edges(weighted, inputs, outputs)
    found = system.search(moves, AMPLE)
    assert found.proved_optimal and found.multiplications == 2 * cheapest(LION, moves.replace("face", "edge"))
    assert system.eliminate(found.order).result.to_sympy() == sympy.Matrix(path_sums(weighted, inputs, outputs))
    for text in ("x + y", "[x, 3]", "sign(x*y)*2"):
        system = sa.extended_jacobian(text)
        assert system.eliminate(system.search(moves).order).multiplications == 0


@pytest.mark.parametrize("name", ["human_heart_dipole", "propane_combustion", "robot_arm_6dof", "roe_flux_1d"])
def test_the_graphs_of_lohoff_and_neftci(name):
    if not (path := GRAPHS / f"{name}.json").exists():
        pytest.skip("the graphs are not part of the repository")
    system, counts = sa.read(path), json.loads(path.read_text())["multiplications"]
    for rule in ("forward", "reverse", "markowitz"):
        assert system.eliminate(rule).multiplications == counts[rule]
    if name != "roe_flux_1d":  # the others end in a proof, so that no clock decides
        assert system.search(seconds=AMPLE).lower_bound == counts["best_known"]


class Counting:
    def __init__(self, executor):
        self.executor, self.futures = executor, []

    def submit(self, task):
        self.futures.append(self.executor.submit(task))
        return self.futures[-1]


def search_a_little():
    sa.System.from_edges(random_graph(2, 90, 5, 5, density=0.02)[0]).search(seconds=0.01)


def search_on(executor):
    """Each search is twice as long as the last, until a worker has finished a round."""
    executor.submit(search_a_little).result()  # a search would spin while the worker starts
    system, counting = sa.System.from_edges(random_graph(2, 90, 5, 5, density=0.02)[0]), Counting(executor)
    for seconds in 0.25, 0.5, 1, 2, 4, 8, 16:
        found = system.search(seconds=seconds, executor=counting)
        if finished := [f.result()[0] for f in counting.futures if f.done() and not f.cancelled()]:
            break
    assert finished and found.multiplications == system.eliminate(found.order).multiplications
    assert found.multiplications < system.eliminate().multiplications


def test_search_on_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        search_on(pool)


def test_search_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        search_on(client.get_executor())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moves": "edges"}, "Did you mean 'edge'"),
        ({"seconds": 0}, "above 0"),
        ({"seconds": math.nan}, "above 0"),
        ({"seed": "a"}, "whole number"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.System.from_edges(LION).search(**options)


def test_an_unsymmetric_order_can_beat_every_symmetric_one():
    """The smallest case that examples/unsymmetric_orders.py finds. Capitals are the mirrors."""
    edges = frozenset(map(tuple, "xa ab xb AX BA BX xX aA aB bA bB".split()))

    def cost(edges, order):
        if not order:
            return 0
        into, out = {j for j, i in edges if i == order[0]}, {i for j, i in edges if j == order[0]}
        return len(into) * len(out) + cost(after(edges, into, order[0], out), order[1:])

    assert min(cost(edges, order) for order in ("aAbB", "AabB", "aABb", "AaBb", "bBaA", "BbaA", "bBAa", "BbAa")) == 9
    both = sa.gradient_system("a = sin(x); b = a + x; f = sin(a + b)", level="statement").unsymmetric()
    assert both.search().multiplications == cheapest(edges, "vertex") == 8


def test_a_thousand_equal_parts_are_solved_once():
    system = sa.System.from_edges([(a + 10 * k, b + 10 * k) for k in range(1000) for a, b in LION])
    assert unwrap(system).bound_for_all_moves["bound"] == 8000
    found = system.search("face", AMPLE)
    assert found.multiplications == found.lower_bound == 11000


@pytest.mark.parametrize("seed", range(8))
def test_disjoint_paths_are_scipys_maximum_flow(seed):
    rng, n, unlimited = random.Random(seed), 30, 10**6
    edges = sorted({(rng.randrange(max(0, k - 9), k), k) for k in range(4, n) for _ in range(3)})
    sizes = {v: rng.randint(1, 4) for edge in edges for v in edge} if seed % 2 else None
    stage = Stage(unwrap(sa.System.from_edges(edges, sizes=sizes)).system)
    n = len(stage.sizes)
    for onward in (stage.predecessors, stage.successors):
        capacity = np.zeros((2 * n + 1, 2 * n + 1), np.int32)  # vertex u is the arc from u to n + u, and 2n is the sink
        for u in range(n):
            capacity[u, n + u] = stage.sizes[u]
            capacity[n + u, list(onward[u]) if u in stage.pivots else 2 * n] = unlimited
        for v in stage.pivots:
            assert disjoint_paths(stage, v, onward) == maximum_flow(csr_array(capacity), n + v, 2 * n).flow_value

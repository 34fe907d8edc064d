"""Every bound is below the optimum and passes `verify`, and `verify` passes no bound that is too high."""

import copy
import itertools
import json
import math

import pytest

import schurad as sa
from schurad.api.handle import unwrap
from schurad.orders.bounds import bounded_parts
from schurad.orders.certificate import certificate_of_parts
from schurad.orders.costs import total_price
from schurad.orders.paths import disjoint_paths, path_counts
from schurad.orders.search import case_bound, subsets
from schurad.system.stage import Stage
from tests.graphs import LION, cheapest, random_graph
from tests.orders.test_search import AMPLE, GRAPHS, some_sizes
from tests.system.test_schur import tangle


def some_system(seed, pivots):
    if seed % 4 == 1:
        return sa.gradient_system(tangle(seed, pivots).rpartition("\n")[0] + f"\nu{pivots - 1}*u{pivots - 2}")
    edges, _, outputs = random_graph(seed, pivots, density=0.1 + seed % 3 / 10)
    return sa.System.from_edges(edges, sizes=some_sizes(seed, outputs))


def claiming_more(certificate):
    """Raise the bound of the whole and of one part, which the parts' sum alone would not notice."""
    raised = copy.deepcopy(certificate)
    raised["bound"] += 1
    for part in raised.get("parts", [])[:1]:
        part["bound"] += 1
    return raised


@pytest.mark.parametrize("cost", ["multiplications", "fill", "peak"])
@pytest.mark.parametrize("seed", range(8))
def test_each_cost_reaches_the_optimum_of_brute_force(seed, cost):
    system, member = some_system(seed, 4), cost.replace("peak", "peak_entries")
    optimum = min(getattr(system.eliminate(order), member) for order in itertools.permutations(system.pivots))
    found = system.search(seconds=AMPLE, cost=cost)
    assert getattr(found, member) == found.lower_bound == found.certificate["bound"] == optimum
    assert found.proved_optimal and system.verify(json.loads(json.dumps(found.certificate)))
    with pytest.raises(sa.SchuradError, match="does not hold"):
        system.verify(claiming_more(found.certificate))


@pytest.mark.parametrize("cost", ["multiplications", "fill"])
@pytest.mark.parametrize("seed", range(8))
def test_the_programme_of_cases_is_a_bound_and_can_be_checked(seed, cost, monkeypatch):
    monkeypatch.setattr(case_bound, "_CASE_COUNTS", (12,))
    system = some_system(seed, 9)
    linear = unwrap(system).system
    parts, exact = bounded_parts(linear), bounded_parts(linear)
    for part, solved in zip(parts, exact, strict=True):
        part.measure = solved.measure = cost
        part.bound = solved.bound = 0
        part.cost = solved.cost = total_price(part.system, part.system.pivots, cost)
        subsets.solve(solved, [0] * solved.pivot_count, math.inf)
        case_bound.raise_by_cases(part, math.inf)
        assert part.evidence["method"] == "cases" and 0.7 * solved.cost <= part.bound <= solved.cost
    certificate = certificate_of_parts(linear, parts, "vertex", cost) | {"bound": 0}
    assert system.verify(certificate)
    certificate["parts"][0]["bound"] = exact[0].cost + 1
    with pytest.raises(sa.SchuradError, match="the cases of part 0"):
        system.verify(certificate)


def test_verify_refuses_what_is_forged_or_damaged():
    system = sa.System.from_edges(LION)
    by_paths, by_vertices = system.eliminate("edge_forward").certificate, system.search().certificate
    assert (by_paths["bound"], by_vertices["bound"]) == (8, 12) and system.verify(system.search("edge").certificate)
    (part,) = by_paths["parts"]
    free_money = {"method": "cases", "cases": [[[], []]] * 2, "scale": 1, "payments": [[[0, 0, 0], [[0, 1]], 9]]}
    for forged in (
        by_paths | {"bound": 9, "parts": [part | {"bound": 9, "paths": [[3, 2], [1, 4]]}]},
        by_paths | {"bound": 16, "parts": [part, part]},
        by_paths | {"bound": 9, "parts": [part | {"bound": 9, "method": "result"}]},
        by_vertices | {"moves": "edge"},
        by_vertices | {"bound": 1, "first": [0], "parts": []},
        by_vertices | {"parts": [part | free_money | {"bound": 12}]},
        by_vertices | {"parts": [part | {"method": "nothing"}]},
        by_vertices | {"bound": math.nan},
        by_vertices | {"parts": None},
        {"format": 1},
        None,
    ):
        with pytest.raises(sa.SchuradError, match="certificate"):
            system.verify(forged)
    with pytest.raises(sa.SchuradError, match="certificate"):
        sa.System.from_edges([(0, 1), (1, 2), (2, 3)]).verify(by_vertices)


@pytest.mark.parametrize("seed", range(6))
def test_ranks_count_the_paths_of_a_maximum_flow(seed, either_kernels):
    system = unwrap(sa.families.random_program(40, 3 + seed, 5, reach=3 + 2 * seed, seed=seed)).system
    stage = Stage(system)
    flows = [[disjoint_paths(stage, v, side) for side in (stage.predecessors, stage.successors)] for v in stage.pivots]
    assert path_counts(system).tolist() == flows


def test_a_pivot_with_very_many_paths():
    system = sa.System.from_edges([*((f"x{k}", "hub") for k in range(100)), ("hub", "u"), ("u", "y")])
    assert system.eliminate("edge_forward").certificate["parts"][0]["paths"] == [[100, 1], [1, 1]]


@pytest.mark.parametrize("layers", [200, 300])
def test_neither_a_search_nor_size_weakens_the_bound(layers):
    edges = [(6 * n + (i + k) % 6, 6 * n + 6 + i) for n in range(layers) for i in range(6) for k in (0, 1)]
    by_paths = sa.System.from_edges(edges).eliminate("reverse").lower_bound
    assert sa.System.from_edges(edges).search(seconds=0.01).lower_bound >= by_paths == 24 * (layers - 1)


def test_the_bound_of_the_roe_flux(monkeypatch):
    if not (path := GRAPHS / "roe_flux_1d.json").exists():
        pytest.skip("the graphs are not part of the repository")
    monkeypatch.setattr(case_bound, "_CASE_COUNTS", (4,))
    system = sa.read(path)
    linear = unwrap(system).system
    (part,) = bounded_parts(linear)
    part.cost, by_paths = 295, part.bound
    case_bound.raise_by_cases(part, math.inf)
    assert by_paths == 223 and 255 < part.bound <= 295
    assert system.verify(certificate_of_parts(linear, [part], "vertex", "multiplications"))


@pytest.mark.parametrize("seed", range(4))
def test_another_solver_reads_the_integer_programme(seed, tmp_path):
    highspy = pytest.importorskip("highspy")
    edges = LION if seed == 0 else random_graph(seed, 3, density=0.35)[0]
    system, solver = sa.System.from_edges(edges), highspy.Highs()
    system.write(tmp_path / "bound.lp")
    solver.silent()
    assert solver.readModel(str(tmp_path / "bound.lp")) == highspy.HighsStatus.kOk
    solver.run()
    optimum = round(solver.getObjectiveValue())
    assert system.eliminate("edge_forward").certificate["bound"] <= optimum <= cheapest(edges, "edge")
    assert seed or optimum == 11

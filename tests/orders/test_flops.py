"""Costs at level="array": counts worked out by hand, the dense blocks of a graph with sizes, and brute force."""

import itertools
import random

import pytest

import schurad as sa
from tests.explain.test_blocks import FORMULAS, LOGISTIC

N, P, K = 50, 7, 3


def jacobian_system(formula):
    return sa.extended_jacobian(
        formula.replace("#n", str(N)).replace("#p", str(P)).replace("#k", str(K)), level="array"
    )


@pytest.mark.parametrize(
    ("formula", "multiplications", "additions"),
    [
        ("A: [#n, #p]; B: [#k, #n]; x: [#p]; u = A@x; f(x) = B@u", K * N * P, K * (N - 1) * P),
        ("A: [#n, #p]; x: [#p]; u = A@x; f(x) = sin(u)", N * P, 0),  # diagonal by dense
        ("x: [#n]; u = exp(x); f(x) = sin(u)", N, 0),  # diagonal by diagonal
        ("A: [#n, #p]; b: [#n]; x: [#p]; u = A@x; f(x) = b - 2*u", 0, 0),  # a multiple of the identity
        ("A: [#n, #p]; x: [#p]; u = A@x; f(x) = t*u", N * P, 0),
        ("A: [#n, #p]; x: [#p]; u = A@x; f(x) = sum(u)", 0, (N - 1) * P),  # a row of ones
        ("a: [#n]; x: [#p]; u = x'@x; f(x) = u*a", N * P, 0),  # an outer product
        ("A: [#n, #n]; x: [#n]; u = sin(x); f(x) = A@x + u", 0, N),  # a diagonal is added to a dense block
        ("A: [#n, #p]; x: [#p]; u = A@x; f(x) = u[1:]", 0, 0),
        ("A: [#n, #p]; B: [#k, #n]; X: [#p, 9]; U = A@X; f(X) = B@U", K * N * P, K * (N - 1) * P),  # (B⊗I)(A⊗I)
        ("A: [#n, #p]; B: [#k, 9]; X: [#p, #k]; U = A@X; f(X) = U@B", 0, 0),  # (I⊗Bᵀ)(A⊗I) stays A⊗Bᵀ
        ("A: [#p, #p]; X: [#p, #p]; U = A@X@A; f(X) = inv(U)", 2 * P**3, 2 * P * P * (P - 1)),  # factor by factor
        ("G: [#p, #p]; X: [#p, #p]; U = inv(X); f(X) = tr(G@U)", 2 * P**3, 2 * P * P * (P - 1)),  # Y G Y
        ("A: [#n, #p]; X: [#p, #k]; U = A@X; f(X) = sin(U)", N * P * K, 0),  # one block for each column
    ],
)
def test_one_product(formula, multiplications, additions):
    elimination = jacobian_system(formula).eliminate()
    assert (elimination.multiplications, elimination.additions) == (multiplications, additions)
    assert elimination.flops == multiplications + additions == sum(step.cost for step in elimination.steps)


def test_logistic_regression():
    elimination = sa.gradient_system(LOGISTIC, level="array").bind(n=N, p=P).eliminate(["s", "z"])
    assert [step.cost for step in elimination.steps] == [3 * N, N * P + P * P * (2 * N - 1)]
    assert (elimination.fill, elimination.peak_entries) == (P * P, N * P + max(3 * N, N + P * P))


def test_dense_blocks_count_as_in_a_graph_with_sizes():
    edges, sizes = ["xa", "ab", "xb", "ac", "bc", "cf", "bf"], dict(zip("xabcf", [5, 2, 9, 3, 4], strict=True))
    declared = [f"M{i}{j}: [{sizes[j]}, {sizes[i]}]" for i, j in edges]
    lines = [f"{v} = " + " + ".join(f"M{i}{j}@{i}" for i, j in edges if j == v) for v in "abcf"]
    arrays = sa.extended_jacobian("; ".join([*declared, "x: [5]", *lines]), "x", level="array")
    graph = sa.System.from_edges(map(tuple, edges), sizes=sizes)
    for order in itertools.permutations("abc"):
        ours, dense = arrays.eliminate(order), graph.eliminate(order)
        for count in ("multiplications", "additions", "fill", "peak_entries", "flops"):
            assert getattr(ours, count) == getattr(dense, count)


def test_a_path_is_the_matrix_chain_problem():
    sizes = [30, 35, 15, 5, 10, 20, 25][::-1]
    declared = [f"A{k}: [{sizes[k + 1]}, {sizes[k]}]" for k in range(6)]
    formula = "; ".join([*declared, "x0: [25]", *(f"x{k + 1} = A{k}@x{k}" for k in range(6))])
    bracketed = sa.System.from_edges(itertools.pairwise(range(7)), sizes=dict(enumerate(sizes))).eliminate("chain")
    found = sa.extended_jacobian(formula, "x0", level="array").search()
    assert found.multiplications == bracketed.multiplications == 15125


def random_network(seed, count):
    generator, sizes, declared, lines = random.Random(seed), {"x": 6}, ["x: [6]"], []
    for k in range(count):
        a, b = generator.choice(list(sizes)[-2:]), generator.choice(list(sizes))
        sizes[f"h{k}"] = generator.choice([2, 5, 30]) if k % 2 == 0 else sizes[a]
        declared.append(f"A{k}: [{sizes[f'h{k}']}, {sizes[b]}]")
        lines.append(f"h{k} = A{k}@{b}" + (f" + sin({a})" if k % 2 else ""))
    return "; ".join([*declared, *lines, "f(x) = " + " + ".join(f"sum(exp({name}))" for name in sizes)])


@pytest.mark.parametrize("make", [sa.extended_jacobian, sa.gradient_system])
@pytest.mark.parametrize("name", [*FORMULAS, *range(4)])
def test_search_finds_what_brute_force_finds(name, make):
    formula = FORMULAS.get(name) or random_network(name, 5)
    with_names = make(formula, level="array")
    sizes = {name: size for name, size in zip("npk", (N, P, K), strict=True) if f"{name}]" in formula.replace(",", "]")}
    for system in (with_names, with_names.bind(**sizes)):
        orders = list(map(system.eliminate, itertools.islice(itertools.permutations(system.pivots), 720)))
        found = system.search(seconds=60)
        least = min(E.multiplications if E.flops is None else E.flops for E in orders)
        assert found.lower_bound == orders[0].lower_bound == least and found.proved_optimal


def test_a_search_that_is_cut_short_is_no_worse_than_its_start():
    system = sa.gradient_system(random_network(0, 24), level="array")
    for seconds in (1e-6, 0.3):
        found = system.search(seconds=seconds)
        assert found.lower_bound <= found.flops <= system.eliminate().flops
        assert system.eliminate(found.order).flops == found.flops


def test_markowitz_takes_the_pivot_with_the_fewest_flops():
    system = sa.gradient_system(random_network(1, 6), level="array")
    chosen = system.eliminate("markowitz")
    for k, step in enumerate(chosen.steps):
        done, rest = chosen.order[:k], chosen.order[k:]
        trials = (system.eliminate([*done, v, *(u for u in rest if u != v)]) for v in rest)
        assert step.cost == min(trial.steps[k].cost for trial in trials)


def test_tables_say_what_they_count():
    system = sa.gradient_system(LOGISTIC, level="array")
    blocks, flops = system.bind(p=P).compare(), system.bind(n=N, p=P).compare()
    assert "products" in str(blocks) and "For flops, give a number to n." in str(blocks)
    assert "For flops" in blocks._repr_html_() and "flops" not in blocks.rows[0] and blocks.best.flops is None
    assert str(flops).split()[:2] == ["order", "flops"] and '"flops"' in flops.to_json()
    assert flops.best.flops == min(row["flops"] for row in flops.rows) == flops.rows[0]["lower_bound"]
    pytest.importorskip("matplotlib")
    assert [table.plot().axes[0].get_title() for table in (blocks, flops)] == ["block products", "flops"]

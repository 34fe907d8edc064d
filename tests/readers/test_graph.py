"""Systems from edges and matrices, with and without sizes."""

import functools
import itertools
import random

import numpy as np
import pytest
import scipy.sparse
import sympy

import schurad as sa
from tests.graphs import LION, cheapest, path_sums, random_graph, with_fractions
from tests.support import assert_close


def test_labels_roles_and_parameters():
    system = sa.System.from_edges([("x10", ("u", 1), 2), ("x2", ("u", 1)), (("u", 1), "y", "a/3"), ("x2", "y", 0.5)])
    assert system.labels == ("x2", "x10", ("u", 1), "y")
    result = system.eliminate([("u", 1)]).result
    assert (result.variables, result.parameters) == (("x2", "x10"), ("a", "c_('u', 1)_x2"))
    assert result([0, 0], 3, 7).toarray().tolist() == [[7.5, 2]]
    assert result.matvec([0, 0], [1, 1], 3, 7).tolist() == [9.5] and result.rmatvec([0, 0], [2], 3, 7).tolist() == [
        15,
        4,
    ]
    assert system([0, 0], 3, 7).toarray()[2].tolist() == [7, 2, -1, 0]


def test_an_output_that_is_used_again_is_copied():
    system = sa.System.from_edges([("x", "a", 2), ("a", "b", 3), ("x", "b", 1), ("x", "b", 1)], outputs=["b", "a", "x"])
    assert system.labels == ("x", "a", "b", "v1", "v2")
    assert system.eliminate().result.to_sympy() == sympy.Matrix([8, 2, 1])


def test_weights_may_depend_on_the_inputs():
    x = sympy.Symbol("x", positive=True)
    result = sa.System.from_edges([("x", "u", 2 * x), ("u", "f", "cos(x^2)")]).eliminate().result
    assert result.to_sympy() == sympy.Matrix([2 * x * sympy.cos(x**2)]) and result.parameters == ()
    assert_close(result.matvec([3], [2]), [12 * np.cos(9)])
    assert_close(result.rmatvec([3], [2]), [12 * np.cos(9)])
    with pytest.raises(sa.SchuradError, match="no function"):
        result.check([3])


def test_networkx():
    nx = pytest.importorskip("networkx")
    graph = nx.DiGraph([("x", "u", {"weight": 2}), ("u", "y", {"weight": 4})])
    graph.add_node("unused")
    assert sa.System.from_edges(graph).eliminate().result.to_sympy() == sympy.Matrix([[0, 8]])
    with pytest.raises(sa.SchuradError, match="undirected"):
        sa.System.from_edges(nx.Graph(graph))


@pytest.mark.parametrize("diagonal", [0, -1])
@pytest.mark.parametrize("kind", [np.array, sympy.Matrix, scipy.sparse.csc_array, scipy.sparse.dok_matrix, list])
def test_a_permuted_matrix(kind, diagonal):
    edges, inputs, outputs = random_graph(3, 5, 2, 2)
    weighted, place = [(j, i, float(w)) for j, i, w in with_fractions(edges, 0)], random.Random(1).sample(range(9), 9)
    matrix = diagonal * np.eye(9)
    for j, i, weight in weighted:
        matrix[place[i], place[j]] = weight
    expected = path_sums(weighted, *(sorted(ends, key=place.__getitem__) for ends in (inputs, outputs)))
    assert_close(sa.System.from_matrix(kind(matrix)).eliminate().result([0, 0]), expected)


def test_a_matrix_of_symbols():
    system = sa.extended_jacobian("u = x*y; [sin(u), u*x]")
    assert (
        sa.System.from_matrix(system.to_sympy()).eliminate().result.to_sympy() == system.eliminate().result.to_sympy()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([("x", "a"), ("a", "b"), ("b", "c"), ("c", "a"), ("c", "y")],), "cycle: a -> b -> c -> a"),
        (([("x", "x")],), "cycle: x -> x"),
        (([],), "empty"),
        ((["ab"],), "Edge 1"),
        (("graph.csv",), "schurad.read"),
        (([(1, 2), ("1", 3)],), "read the same"),
        (([({}, 2)],), "label must be"),
        (([(1, 2, float("nan"))],), "edge 1 -> 2: nan is not a finite"),
        (([(1, 2, 1j)],), "not a finite real"),
        (([(1, 2, "__import__('os')")],), "edge 1 -> 2: Line 1"),
        (([(1, 2), (1, 2, 3)],), "with and without"),
        ((LION, [2]), "edges lead to 2"),
        ((LION, [0, 0]), "more than once"),
        ((LION, None, [9]), "not a vertex"),
        ((LION, {0, 1}), "must have an order"),
        ((LION, None, None, {2: 0}), "whole number"),
        ((LION, None, None, {"z": 2}), "not a vertex"),
        (([(1, 2, 3.0)], None, None, {1: 2}), r"shape \(1, 2\)"),
        (([(1, 2, np.ones((2, 3))), (2, 3, np.ones((2, 3)))],), r"edge 2 -> 3: it must have shape \(2, 2\)"),
    ],
)
def test_bad_graphs(arguments, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.System.from_edges(*arguments)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0, 1], [0, 0]], "transposed"),
        ([[1, 0], [2, 1]], "pass its negative"),
        ([[-1, 0], [2, 0]], "all -1 or all 0"),
        ([[0, 1], [1, 0]], "cycle: 0 -> 1 -> 0"),
        ([[0, 1, 2]], "square"),
        ([[0], [1, 2]], "differ in length"),
        (3, "square"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.System.from_matrix(matrix)


@pytest.mark.parametrize("seed", range(6))
def test_blocks_give_the_schur_complement(seed):
    rng, (edges, inputs, outputs) = np.random.default_rng(seed), random_graph(seed, 3)
    sizes = dict(enumerate(rng.integers(2, 4, outputs[-1] + 1).tolist()))
    blocks = [rng.integers(-3, 4, (sizes[i], sizes[j])) for j, i in edges]
    given = sa.System.from_edges([(*edge, block) for edge, block in zip(edges, blocks, strict=True)])
    free, n, m = sa.System.from_edges(edges, sizes=sizes), sum(map(sizes.get, inputs)), sum(map(sizes.get, outputs))
    x, matrix = np.zeros(n), given.to_sympy()
    expected = -matrix.inv()[-m:, :n]
    assert_close(free(x, *blocks), np.array(matrix, float))
    for order in ("reverse", "edge_markowitz", "chain", given.search("face", 0.05).order):
        assert given.eliminate(order).result.to_sympy() == expected
        result = free.eliminate(order).result
        for numbers in (result(x, *blocks), result.dense(x, *blocks), result.bind(*blocks).dense([x])[0]):
            assert_close(numbers, np.array(expected, float))
        assert_close(result.matvec(x, np.ones(n), *blocks), np.array(expected, float).sum(axis=1))
        done = free.eliminate(order)
        if order == "reverse":  # no product is formed twice, so none is merged
            assert dict(result.operations) == {"mul": done.multiplications, "add": done.additions}


def test_the_matrix_chain_problem():
    sizes = [30, 35, 15, 5, 10, 20, 25]

    @functools.cache
    def best(i, j):
        return min((best(i, k) + best(k, j) + sizes[i] * sizes[k] * sizes[j] for k in range(i + 1, j)), default=0)

    system = sa.System.from_edges(itertools.pairwise(range(7)), sizes=dict(enumerate(sizes)))
    assert system.eliminate("chain").multiplications == system.search().multiplications == best(0, 6) == 15125
    blocks = [np.random.default_rng(0).normal(size=(b, a)) for a, b in itertools.pairwise(sizes)]
    assert_close(system.eliminate("chain").result.dense(np.zeros(30), *blocks), np.linalg.multi_dot(blocks[::-1]))


@pytest.mark.parametrize("seed", range(10))
def test_chain_is_the_best_bracketing_of_a_sparse_chain(seed):
    edges, inputs, outputs = random_graph(seed, 4, outputs=2)
    system = sa.System.from_edges(edges)

    def joins(i, j):
        if i == j:
            return [[]]
        return [[*a, *b, (i, k, j)] for k in range(i, j) for a in joins(i, k) for b in joins(k + 1, j)]

    def cost(bracketing):
        rows, total = {v: {j for j, i in edges if i == v} for v in range(outputs[-1] + 1)}, 0
        for i, k, j in bracketing:
            for r in range(k + 1, j + 1):
                if r in outputs or any(a == r and b > j for a, b in edges):
                    inner = [m for m in rows[r] if i <= m <= k]
                    total += sum(len(rows[m]) for m in inner)
                    rows[r] = rows[r].difference(inner).union(*(rows[m] for m in inner))
        return total

    found = system.eliminate("chain").multiplications
    assert cheapest(edges, "forward") <= found == min(map(cost, joins(len(inputs), outputs[-1])))

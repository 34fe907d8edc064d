"""The layered layout points every edge downwards, keeps the vertices apart, and untangles what can be untangled."""

import itertools
import random

import pytest

from schurad.explain.layers import layered_layout


@pytest.mark.parametrize("seed", range(30))
def test_edges_point_down_and_vertices_keep_apart(seed):
    rng = random.Random(seed)
    vertices = rng.sample(range(seed), seed)
    edges = [edge for edge in itertools.combinations(vertices, 2) if rng.random() < 0.15]
    widths = [rng.uniform(30, 120) for _ in vertices]
    places = layered_layout(widths, edges, 40)
    assert len(places) == seed and places == layered_layout(widths, edges[::-1], 40)
    assert all(places[source][1] < places[target][1] for source, target in edges)
    for u, v in itertools.combinations(vertices, 2):
        if places[u][1] == places[v][1]:
            assert abs(places[u][0] - places[v][0]) > (widths[u] + widths[v]) / 2 + 39.99


@pytest.mark.parametrize("seed", range(5))
def test_a_shuffled_tree_has_no_crossing(seed):
    vertex = random.Random(seed).sample(range(15), 15)
    edges = [(vertex[k], vertex[(k - 1) // 2]) for k in range(1, 15)]
    places = layered_layout([30] * 15, edges, 40)
    for (a, b), (c, d) in itertools.combinations(edges, 2):
        if places[a][1] == places[c][1]:
            assert (places[a][0] - places[c][0]) * (places[b][0] - places[d][0]) >= 0


def test_a_chain_is_vertical():
    assert len({round(x, 6) for x, _ in layered_layout([30, 90, 30, 50], [(0, 1), (1, 2), (2, 3)], 40)}) == 1

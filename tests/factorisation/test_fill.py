"""Counts of fill agree with a plain elimination of the pattern and with sparse solvers, and search with brute force."""

import itertools
import json
import sys

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import splu

import schurad as sa
from schurad.api.handle import unwrap
from schurad.orders.search.subtrees import SubtreeWalk


def random_matrix(seed, size, density, symmetric):
    """Its diagonal dominates, and no entry of its factors cancels."""
    rng = np.random.default_rng(seed)
    links = rng.uniform(0.5, 1, (size, size)) * (rng.random((size, size)) < density)
    links = links + links.T if symmetric else links
    return scipy.sparse.csc_array(np.diag(2 * links.sum(axis=0) + 1) - links)


def plainly(A, order, keep=()):
    """Return the fill, the multiplications, the peak and the filled pattern, in the order's own arrangement."""
    everything = [*order, *keep]
    pattern = A.toarray()[everything][:, everything] != 0
    first, products, peak = pattern.sum(), 0, pattern.sum() - len(order)
    for k in range(len(order)):
        update = np.outer(pattern[k + 1 :, k], pattern[k, k + 1 :])
        pattern[k + 1 :, k + 1 :] |= update
        products, peak = products + update.sum(), max(peak, pattern[k:, k:].sum() - (len(order) - k))
    return {"fill": pattern.sum() - first, "multiplications": products, "peak": peak, "pattern": pattern}


@pytest.mark.parametrize("seed", range(12))
def test_counts_are_those_of_a_plain_elimination(seed, either_kernels):
    A, rng = random_matrix(seed, 30, 0.02 + seed / 200, symmetric=seed % 2), np.random.default_rng(seed)
    order, keep = np.split(rng.permutation(30), [30 if seed % 3 else 24])
    system, expected = sa.matrix_system(A, keep), plainly(A, order, keep)
    study, E = unwrap(system), system.eliminate(order)
    for counted in (E, study.count_pattern(study.pivoting(order))):  # by the tableau, and from the pattern alone
        assert (counted.fill, counted.multiplications) == (expected["fill"], expected["multiplications"])
    assert E.peak_entries == expected["peak"] and sum(len(step.fill) for step in E.steps) == E.fill
    permuted = E.permuted()[1].toarray()
    assert ((permuted > 0) == expected["pattern"]).all() and (permuted == 2).sum() == E.fill
    filled, count = plainly(A + A.T, order, keep)["pattern"], len(order)
    parents = [next((order[i] for i in range(k + 1, count) if filled[i, k]), None) for k in range(count)]
    assert E.tree == dict(zip(order, parents, strict=True))

    def depth(v):
        return 0 if v is None else 1 + depth(E.tree[v])

    assert system.compare([E]).rows[0]["height"] == max(map(depth, order))


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("options", [{"permc_spec": "MMD_AT_PLUS_A"}, {"permc_spec": "COLAMD"}])
def test_counts_equal_superlus(symmetric, options):
    A = random_matrix(1, 400, 0.004, symmetric)
    A = A if symmetric else A[np.random.default_rng(0).permutation(400)]  # so that rows must be exchanged
    lu = splu(A, **options)
    (row,) = sa.matrix_system(A).compare([lu]).rows
    assert (row["nonzeros_l"], row["nonzeros_u"]) == (lu.L.nnz, lu.U.nnz)
    assert row["fill"] == lu.L.nnz + lu.U.nnz - 400 - A.nnz


def test_counts_equal_cholmods():
    cholmod = pytest.importorskip("sksparse.cholmod", reason="scikit-sparse is not installed")
    A = random_matrix(2, 500, 0.004, symmetric=True)
    factor = cholmod.cho_factor(A, supernodal_mode="simplicial")
    counts = np.diff(scipy.sparse.csc_array(factor.L).indptr)
    for row in sa.matrix_system(A).compare([factor, factor.perm]).rows:
        assert (row["nonzeros_l"], row["cholesky_flops"]) == (counts.sum(), counts @ counts)


def test_a_permutation_is_taken_as_it_is():
    system, order = sa.families.arrow(4), [2, 1, 3, 0]
    for given in (np.array(order, np.uint16), np.array([order], float), iter(order), list(map(str, order))):
        assert system.eliminate(given).order == order
    with pytest.warns(UserWarning, match="as MATLAB counts"):
        assert system.eliminate([3, 2, 4, 1]).order == order
    assert sa.matrix_system(system.to_sympy(), keep=[0]).eliminate(order).order == [2, 1, 3]


def test_the_orders_of_solvers_need_no_suitesparse(monkeypatch):
    pytest.importorskip("pymetis")
    for module in ("amd", "camd", "colamd", "cholmod"):
        monkeypatch.setitem(sys.modules, f"sksparse.{module}", None)
    system = sa.families.grid(30, 30)
    with pytest.warns(UserWarning, match="stands in"):
        table = system.compare(["forward", "amd", "mmd", "nested_dissection"])
    fills = [row["fill"] for row in table.rows]
    assert fills[1] == fills[2] and max(fills[1:]) < 0.4 * fills[0]
    assert sa.matrix_system(np.eye(3)).eliminate("nested_dissection").fill == 0
    assert sa.families.arrow(400).eliminate("mmd").fill == 0


@pytest.mark.parametrize("cost", ["fill", "multiplications", "peak"])
@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_is_that_of_brute_force(seed, cost):
    A, keep = random_matrix(seed, 7, 0.25 if seed % 2 else 0.4, symmetric=seed % 2), [1, 4][: 1 + seed % 3 // 2]
    system = sa.matrix_system(A, keep)
    optimum = min(plainly(A, order, keep)[cost] for order in itertools.permutations(system.pivots))
    found = system.search(seconds=60, cost=cost)
    assert plainly(A, found.order, keep)[cost] == found.lower_bound == optimum and found.proved_optimal
    certificate = json.loads(json.dumps(found.certificate))
    assert system.verify(certificate)
    with pytest.raises(sa.SchuradError, match="does not hold"):
        system.verify(certificate | {"bound": optimum + 1})


def test_the_least_fill_of_a_small_grid_is_proved():
    """The 4 × 4 grid needs 18 chords, and a cycle of n vertices needs n − 3."""
    system = sa.families.grid(4, 4)
    found = system.search(seconds=60, cost="fill")
    assert (found.fill, found.proved_optimal) == (36, True) and system.verify(found.certificate)
    ring = 4 * np.eye(12) - np.roll(np.eye(12), 1, 0) - np.roll(np.eye(12), -1, 0)
    assert sa.matrix_system(ring).search(seconds=60, cost="fill").lower_bound == 2 * 9


@pytest.mark.parametrize("squares", [False, True])
@pytest.mark.parametrize("kept", [0, 9])
def test_the_walk_on_subtrees_counts_what_a_plain_elimination_counts(squares, kept):
    A, count = random_matrix(5, 150, 0.012, symmetric=True), 150 - kept

    def cost(order):
        counts = np.tril(plainly(A, order, range(count, 150))["pattern"], -1).sum(axis=0)[:count]
        return counts @ counts if squares else counts.sum()

    walk = SubtreeWalk(A, np.arange(count), 150**2, squares, seed=1)
    assert walk.cost == cost(range(count))
    for _ in range(5):
        walk.advance(40)
        assert sorted(walk.order()) == list(range(count)) and walk.cost == cost(walk.order())
    assert walk.cost < 0.7 * cost(range(count))


@pytest.mark.parametrize("symmetric", [True, False])
def test_a_large_search_is_never_worse_than_its_start(symmetric):
    A = random_matrix(3, 150, 0.015, symmetric)
    system = sa.matrix_system(A, keep=[7])
    start = system.search(seconds=0.3, cost="fill")
    found = system.search(seconds=0.01, seed=1, cost="fill", start=start.order)
    assert plainly(A, found.order, [7])["fill"] == found.fill <= start.fill <= system.eliminate("mmd").fill

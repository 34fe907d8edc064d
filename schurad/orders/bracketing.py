"""The rule "chain": the best bracketing of the product of local extended Jacobians (Naumann 1999, section 3.1).

Each row of C that has entries gives one factor: the identity matrix with that row put in. The Jacobian is a block of
the product of all the factors. The partial product i..j, of the factors from i to j, expresses those rows in terms of
the vertices before i. To multiply the partial products i..k and k+1..j is to eliminate, forward, each edge from the
first range into the second. Only the rows that are still needed after j take part.

Dynamic programming finds the cheapest bracketing. If the graph is a path of vertices with sizes, this is the classical
matrix-chain problem.
"""

from __future__ import annotations

import numpy as np

from schurad.errors import SchuradError
from schurad.progress import report
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move, Stage

MOST_FACTORS = 500  # n factors need tables of n³/6 numbers


def chain(system: Linearised) -> list[Move]:
    """Return the forward edge moves of the cheapest bracketing."""
    stage = Stage(system)
    stage.prune()
    rows = [v for v in range(system.size) if stage.predecessors[v]]
    if len(rows) > MOST_FACTORS:
        raise SchuradError(
            f"The rule chain takes up to {MOST_FACTORS} rows with entries, and there are {len(rows)}. "
            "Use level='statement', or another rule."
        )
    moves = []
    for i, k, j in _products_in_order(_best_splits(_split_costs(stage, rows)), len(rows)):
        for target in rows[k + 1 : j + 1]:
            for v in sorted(stage.predecessors[target].intersection(rows[i : k + 1])):
                moves.append(Move(ALL, v, target))
                stage.apply(moves[-1])
    return moves


def _split_costs(stage: Stage, rows: list[int]) -> list[np.ndarray]:
    """Return tables in which `costs[k][i, j − k − 1]` is the cost of multiplying the products i..k and k+1..j."""
    n = len(rows)
    columns = rows + sorted({j for v in rows for j in stage.predecessors[v]} - set(rows))  # the inputs come last
    place, sizes = {v: k for k, v in enumerate(columns)}, np.array([stage.sizes[v] for v in columns], float)
    pattern = np.zeros((n, len(columns)), bool)
    for k, v in enumerate(rows):
        pattern[k, [place[j] for j in stage.predecessors[v]]] = True
    last_use = np.array([max((place[u] for u in stage.successors[v]), default=n) for v in rows])
    factor = np.arange(n)[:, None]
    needed = (np.arange(n) <= factor) & (last_use > factor)  # needed[j, r]: row r ≤ j is still needed after factor j
    # Substituting row r of the left product costs the scalars in that row, times the rows on the right that use it.
    row_scalars = np.zeros((n, n))  # [i, r]: the scalars in row r of a product that starts at factor i
    users = []  # [n − 1 − i][j − i, r]: the total size of the needed rows of the product i..j that use row r < i
    for i in reversed(range(n)):  # `pattern` becomes that of the rows from i on, in terms of the vertices before i
        report("ordering", n - i, n)
        pattern[pattern[:, i]] |= pattern[i]
        pattern[:, i] = False
        row_scalars[i, i:] = pattern[i:] @ sizes * sizes[i:n]
        users.append((needed[i:, i:] * sizes[i:n]) @ pattern[i:, :i])
    return [row_scalars[: k + 1, : k + 1] @ users[n - 2 - k].T for k in range(n - 1)]


def _best_splits(costs: list[np.ndarray]) -> np.ndarray:
    """Return the table whose item (i, j) is the k at which the product i..j is best split into i..k and k+1..j."""
    n = len(costs) + 1
    best, split = np.where(np.eye(n), 0.0, np.inf), np.zeros((n, n), int)
    for i in reversed(range(n)):
        for k in range(i, n - 1):  # best[i, k] is final by now
            totals = best[i, k] + best[k + 1, k + 1 :] + costs[k][i]  # best(i, k) + best(k+1, j) + cost, for each j
            better = k + 1 + np.flatnonzero(totals < best[i, k + 1 :])
            best[i, better], split[i, better] = totals[better - k - 1], k
    return split


def _products_in_order(split: np.ndarray, count: int) -> list[tuple[int, int, int]]:
    """Return (i, k, j) for each product of i..k with k+1..j in the bracketing of `count` factors, inner ones first."""
    waiting, products = [(0, count - 1)], []
    while waiting:
        i, j = waiting.pop()
        if i < j:
            k = int(split[i, j])
            products.append((i, k, j))
            waiting += [(i, k), (k + 1, j)]
    return products[::-1]

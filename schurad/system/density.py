"""Estimating the number of entries of a Schur complement beforehand, so that a dense one is refused at once.

Row i of the result has an entry for each input that has a path to it. Give every input a random rank from the
exponential distribution, and pass the least rank along the edges. What reaches row i is then exponential with a rate
equal to its number of entries, so a few such samples estimate that number (E. Cohen, Structure prediction and
computation of sparse matrix products, 1998). A sample costs one pass over the edges, however dense the result is.
"""

from __future__ import annotations

import numpy as np

from schurad.native.kernels import Ints, Reals, kernel, run
from schurad.native.memory import most_items
from schurad.system.eliminate import MOST_ENTRIES, TooMuchFill
from schurad.system.linearise import Entries, Linearised

_ALWAYS_FITS = 2_000_000  # entries
_RESIDENT_BYTES, _ADDRESS_BYTES = 80, 150  # for each entry of the result; the leanest set-up takes more
# A first look with few samples decides whether to take many. Each has the factor by which its estimate may be too low
# or too high, at three standard deviations or more.
_FEW_SAMPLES, _TOO_LOW = 4, 8.0
_MANY_SAMPLES, _TOO_HIGH = 256, 1.2


def refuse_dense_result(system: Linearised, writes_products: bool) -> None:
    """Raise `TooMuchFill` if the Schur complement is all but certain to have more entries than can be stored."""
    rows = system.outputs if system.nonlinear_edges is None else system.inputs
    if rows * system.inputs <= _ALWAYS_FITS:
        return
    most = int(min(MOST_ENTRIES, most_items(_RESIDENT_BYTES, _ADDRESS_BYTES))) if writes_products else MOST_ENTRIES
    if rows * system.inputs > most and estimated_entries(system, _FEW_SAMPLES) * _TOO_LOW > most:
        if estimated_entries(system, _MANY_SAMPLES) > most * _TOO_HIGH:
            raise TooMuchFill(most)


def estimated_entries(system: Linearised, samples: int) -> float:
    """Estimate the entries of the Jacobian, or of the Hessian's lower triangle."""
    edges, w, rng = system.edges[::-1], system.nonlinear_edges, np.random.default_rng(0)
    edges = edges[np.argsort(edges.rows, kind="stable")]  # every vertex is complete before it is read
    result_rows = slice(system.size - system.outputs, None) if w is None else slice(system.inputs)
    totals = np.zeros(system.size)[result_rows]
    for _ in range(samples):
        ranks = np.full(system.size, np.inf)
        ranks[: system.inputs] = rng.exponential(size=system.inputs)
        _pass_along(edges, ranks, ranks)
        if w is not None:  # a path of H crosses W once, and then goes back along the edges
            values, ranks = ranks, np.full(system.size, np.inf)
            _pass_along(w, values, ranks)
            _pass_along(Entries(w.columns, w.rows, w.nodes), values, ranks)
            _pass_along(Entries(edges.columns, edges.rows, edges.nodes)[::-1], ranks, ranks)
        totals += ranks[result_rows]
    return float(np.sum((samples - 1) / totals)) / (1 if w is None else 2)


def _pass_along(edges: Entries, source: np.ndarray, target: np.ndarray) -> None:
    rows, columns = (np.ascontiguousarray(side, np.int32) for side in (edges.rows, edges.columns))
    run(_lower_ranks, rows, columns, len(rows), source, target, work=len(rows))


@kernel
def _lower_ranks(rows: Ints, columns: Ints, count: int, source: Reals, target: Reals) -> int:
    for k in range(count):
        target[rows[k]] = min(target[rows[k]], source[columns[k]])
    return 0

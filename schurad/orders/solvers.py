"""The orders of sparse direct solvers. They see the pattern of the matrix, but not the directions of its edges."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.system.linearise import Entries, Linearised


def _pattern(system: Linearised, symmetric: bool = True) -> Any:
    """That of C, and on H of W too, with its diagonal."""
    from scipy.sparse import csc_array

    diagonal = np.arange(system.size)
    parts = [system.edges, Entries(diagonal, diagonal, diagonal)]
    if system.nonlinear_edges is not None:
        w = system.nonlinear_edges
        parts[0] = system.edges[system.edges.rows < system.size - system.outputs]
        parts += w, Entries(w.columns, w.rows, w.nodes)
    entries = Entries.join(parts)
    matrix = csc_array((np.ones(len(entries.rows)), (entries.rows, entries.columns)), (system.size, system.size))
    return csc_array(matrix + matrix.T) if symmetric else matrix


def _pivot_block(system: Linearised) -> Any:
    return _pattern(system)[system.pivots][:, system.pivots].sorted_indices()


def _suitesparse(rule: str, module: str, function: str) -> Any:
    try:
        return getattr(importlib.import_module(f"sksparse.{module}"), function)
    except (ImportError, AttributeError):
        raise SchuradError(
            f"The order '{rule}' needs scikit-sparse 0.5 or later, which builds against SuiteSparse 7. "
            'In a clone of schurad, run: pip install ".[cholmod]"'
        ) from None


def solver_order(rule: str, system: Linearised) -> np.ndarray:
    pivots = system.pivots
    if rule == "rcm":
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        return pivots[reverse_cuthill_mckee(_pivot_block(system), symmetric_mode=True)] if len(pivots) else pivots
    order = _suitesparse(rule, *(("cholmod", "nesdis") if rule == "nested_dissection" else (rule, rule)))
    if len(pivots) < 2:
        return pivots
    if rule == "camd":  # the whole matrix, with inputs and outputs held back
        held = np.ones(system.size, np.int32)
        held[pivots] = 0
        return np.asarray(order(_pattern(system), constraints=held)[: len(pivots)], np.int32)
    return pivots[order(_pattern(system, symmetric=False)[:, pivots] if rule == "colamd" else _pivot_block(system))]

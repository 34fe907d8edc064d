"""How large a trace this process has the memory for, so that a larger one is refused before it is allocated.

The figures per node are below what the leanest set-up takes. So nothing is refused that would have fitted.
"""

from __future__ import annotations

import numpy as np

from schurad.native.memory import most_items
from schurad.tape.tape import MOST_NODES

_RESIDENT_BYTES, _ADDRESS_BYTES = 20, 48  # for each node: the memory that is written to, and that which is reserved
ALWAYS_FITS = 1_000_000  # nodes, for which the system is not even asked
MOVED = 4 / _ADDRESS_BYTES  # what an item of an array of nodes takes, as a share of a node
SMALLER = (
    "Every item of every intermediate array is recorded. Avoid large ones, as by a sparse matrix for a dense one or "
    "index arrays for all pairs, or make the problem smaller."
)


def most_nodes() -> int:
    """Return the length of the longest tape that could be differentiated here."""
    return int(min(MOST_NODES, most_items(_RESIDENT_BYTES, _ADDRESS_BYTES)))


def without_repeats(array: np.ndarray) -> np.ndarray:
    """Undo broadcasting: cut each axis along which the array repeats itself in memory to a length of 1."""
    return array[(*(slice(None) if stride else slice(1) for stride in array.strides), ...)]

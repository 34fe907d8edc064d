"""The buffers of a batch of points.

The variables have a row for each point. A buffer of parameters is shared by the points, unless it has such rows too.
Then its key is `per_point(buffer)`, which is negative.
"""

from __future__ import annotations

import numpy as np

from schurad.tape.tape import VARIABLES


def per_point(buffer: int) -> int:
    return ~buffer


def has_rows(key: int) -> bool:
    return key == VARIABLES or key < 0


def at_points(buffers: dict[int, np.ndarray], rows: slice | np.ndarray) -> dict[int, np.ndarray]:
    """Return a smaller batch."""
    return {key: array[rows] if has_rows(key) else array for key, array in buffers.items()}


def with_plain_keys(buffers: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    return {max(key, ~key): array for key, array in buffers.items()}


def at_point(buffers: dict[int, np.ndarray], row: int) -> dict[int, np.ndarray]:
    """Return the buffers of an ordinary call."""
    return {max(key, ~key): array[row, ...] if has_rows(key) else array for key, array in buffers.items()}

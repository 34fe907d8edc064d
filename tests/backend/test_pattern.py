"""Coordinates are compressed as NumPy's `unique` numbers them."""

import numpy as np
import pytest

from schurad.backend import pattern


@pytest.mark.parametrize(
    ("shape", "count"),
    [
        ((0, 0), 0),
        ((5, 3), 0),
        ((1, 1), 9),
        ((1, 2**31 - 1), 300),
        ((9000, 1), 300),
        ((70, 40), 900),
        ((9, 10**6), 900),
    ],
)
@pytest.mark.parametrize("block_size", [7, 4096])
def test_against_unique(shape, count, block_size, either_kernels, monkeypatch):
    monkeypatch.setattr(pattern, "_BLOCK_SIZE", block_size)
    rng = np.random.default_rng(count)
    rows, columns = ((size * rng.random(count) ** 3).astype(int) for size in shape)  # some rows are full, some empty
    expected, expected_places = np.unique(rows * shape[1] + columns, return_inverse=True)
    found, places = pattern.compress(shape, rows, columns)
    assert np.array_equal(found.rows.astype(int) * shape[1] + found.indices, expected)
    assert np.array_equal(places, expected_places) and found.indptr[0] == 0

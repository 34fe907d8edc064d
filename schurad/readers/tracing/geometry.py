"""Public functions for mechanics and graphics. They work on plain arrays, and inside a function that is traced."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from schurad.arrays import routines
from schurad.errors import SchuradError
from schurad.hints import FloatArray
from schurad.readers.tracing.elementwise import table_operation
from schurad.readers.tracing.registry import ArrayValue
from schurad.readers.tracing.spectra import orientation
from schurad.readers.tracing.values import Traced
from schurad.tape import special
from schurad.tape.arithmetic import NumPyArrays
from schurad.tape.user_arrays import real_array


def _array(value: ArrayValue, name: str) -> ArrayValue:
    """Return a traced array if any item is traced, and otherwise an array of floats."""
    waiting = [value]
    while waiting:
        if isinstance(item := waiting.pop(), Traced):
            return item.recorder.real(value)
        if isinstance(item, list | tuple):
            waiting += item
        elif isinstance(item, np.ndarray) and item.dtype == object:
            waiting += item.ravel().tolist()
    return real_array(value, name)


def rotation(vector: ArrayLike) -> FloatArray:
    """Make the matrix of the rotation about a vector, by the angle that is its length.

    Rodrigues's formula divides by that angle. This form has accurate derivatives everywhere, at the zero vector too.

    Parameters
    ----------
    vector : array_like
        Three numbers, in radians. Leading axes make a stack.

    Returns
    -------
    numpy.ndarray
        The 3 × 3 matrix R, for which `R @ point` is the rotated point; or a stack of them.

    Examples
    --------
    >>> sa.jacobian(lambda v: sa.rotation(v) @ [1, 0, 0], np.zeros(3)).dense(np.zeros(3)) + 0
    array([[ 0.,  0.,  0.],
           [ 0.,  0.,  1.],
           [ 0., -1.,  0.]])
    """
    v = _array(vector, "The rotation vector")
    if v.shape[-1:] != (3,):
        raise SchuradError(f"A rotation vector has three items along its last axis, but this has shape {v.shape}.")
    x, y, z = v[..., 0], v[..., 1], v[..., 2]
    square = x * x + y * y + z * z
    with np.errstate(all="ignore"):
        cosine, along, outer = (
            table_operation("stumpff", k, square)
            if isinstance(v, Traced)
            else special.stumpff(NumPyArrays(), k, square)
            for k in (0.0, 1.0, 2.0)
        )
    xy, xz, yz = outer * x * y, outer * x * z, outer * y * z
    rows = [
        [cosine + outer * x * x, xy - along * z, xz + along * y],
        [xy + along * z, cosine + outer * y * y, yz - along * x],
        [xz - along * y, yz + along * x, cosine + outer * z * z],
    ]
    return np.stack([np.stack(row, axis=-1) for row in rows], axis=-2)


def signed_svdvals(matrix: ArrayLike) -> FloatArray:
    """Find the singular values of a square matrix, and give the smallest one the sign of the determinant.

    An elastic energy in these values resists inversion, and is smooth as an element passes through being flat.

    Parameters
    ----------
    matrix : array_like
        A square matrix. Leading axes make a stack.

    Returns
    -------
    numpy.ndarray
        The values in falling order of size, along the last axis.

    Examples
    --------
    >>> sa.signed_svdvals([[0, 3], [2, 0]])
    array([ 3., -2.])
    """
    a = _array(matrix, "The matrix")
    if a.ndim < 2 or a.shape[-1] != a.shape[-2] or not a.shape[-1]:
        raise SchuradError(f"signed_svdvals takes square matrices, not the shape {a.shape}.")
    if not isinstance(a, Traced):
        return routines.signed_svdvals(a)
    values, sign = np.linalg.svdvals(a), orientation(a.recorder, a)
    return np.where(np.arange(a.shape[-1]) == a.shape[-1] - 1, values * sign[..., None], values)

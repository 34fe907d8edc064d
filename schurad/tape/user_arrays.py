"""Converting the numbers that a user passes into arrays of doubles, with errors that name the argument."""

from __future__ import annotations

import itertools
import math

import numpy as np

from schurad.errors import SchuradError

_FLOAT = np.dtype(float)


def is_masked(value: object) -> bool:
    """Say whether this is a masked array of NumPy or of another library, without importing `numpy.ma`."""
    return issubclass(type(value), np.ndarray) and hasattr(type(value), "filled")


def real_array(value: object, name: str) -> np.ndarray:
    """Return `value` as a contiguous array of doubles, without a copy if it is one already.

    Refuse what would not convert faithfully: masked arrays, complex numbers, strings and None.
    """
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.flags.c_contiguous and value.flags.aligned:
        return value
    try:
        array = np.asarray(value)
        if is_masked(value):
            raise SchuradError(
                f"{name} is a masked array, and the mask would be lost. Pass a plain one: its method filled(0) puts "
                "a number in place of the masked items, and compressed() leaves them out."
            )
        if array.dtype.kind == "c":
            raise SchuradError(f"{name} is complex; only real numbers are supported.")
        if array.dtype.kind == "O" and not any(isinstance(item, str | bytes | None) for item in array.flat):
            return np.array([float(item) for item in array.flat]).reshape(array.shape)  # such as fractions
        if array.dtype.kind in "biuf":  # booleans, integers and floats
            return np.array(array, float, order="C")
    except SchuradError:
        raise
    except (TypeError, ValueError, OverflowError):
        pass
    if hasattr(value, "toarray"):
        raise SchuradError(f"{name} must be a real number or an array of them, not a sparse matrix. Use its toarray().")
    raise SchuradError(f"{name} must be a real number or an array of them, not {value!r:.80}.")


def real_number(value: object, name: str) -> np.ndarray:
    """Return `value` as an array of one double, with the shape ()."""
    array = real_array(value, name)
    if array.shape:
        raise wrong_shape(name, (), array.shape)
    return array


def wrong_shape(name: str, expected: tuple[int, ...], found: tuple[int, ...]) -> SchuradError:
    requirement = f"have shape {expected}" if expected else "be one number"
    return SchuradError(f"{name} must {requirement}, but has shape {found}.")


def item_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Return the names of an array's items by flat index, a[0], a[1] and so on. A single number keeps its name."""
    return [f"{name}[{k}]" for k in range(math.prod(shape))] if shape else [name]


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Name the items of an array row by row, as in F[0, 1]."""
    indices = itertools.product(*(map(str, range(length)) for length in shape))
    return [f"{name}[{', '.join(index)}]" for index in indices] if shape else [name]

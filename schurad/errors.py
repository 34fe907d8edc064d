"""The one error that bad input raises, and the pieces that its messages share."""

from __future__ import annotations

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class SchuradError(ValueError):
    """Bad input. The message says what is wrong, where, and what to do.

    Examples
    --------
    >>> try:
    ...     sa.gradient("[x, y]")
    ... except sa.SchuradError as error:
    ...     print(error)
    A gradient needs a scalar function, but this one has shape (2,). Use jacobian.
    """

    __module__ = "schurad"


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the user's own line, however deep inside the package it arises."""
    package, frame, level = os.path.dirname(__file__) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def listing(names: Sequence[str], most: int = 12) -> str:
    """Join names with commas for a message. Names beyond the first `most` are only counted."""
    shown = ", ".join(names[:most]) or "none"
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `name`, or "" if none is near."""
    lowered = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), lowered, n=1)
    return f" Did you mean '{lowered[nearest[0]]}'?" if nearest else ""


def takes(function: object, count: int) -> bool:
    """Say whether this can be called with so many arguments. A function that has no signature is taken on trust."""
    try:
        inspect.signature(function).bind(*range(count))  # type: ignore[arg-type]
    except TypeError:
        return False
    except ValueError:
        pass
    return True


@contextmanager
def explaining_memory_errors() -> Iterator[None]:
    """Turn a `MemoryError` during set-up into an error that names the remedy."""
    try:
        yield
    except MemoryError:
        raise SchuradError(
            "Set-up ran out of memory. If the matrix is dense, use matvec, which does not form it."
        ) from None

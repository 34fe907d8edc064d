"""Following np.nan_to_num on an array of objects, such as np.array([x[0], x[1]]).

NumPy returns such an array as it is, without a look at its items, so no method of a traced value is ever called. The
only way to learn of the call is Python's hook for profilers. That slows every call down, so it is used only for a
function that names nan_to_num.
"""

from __future__ import annotations

import contextlib
import inspect
import sys
from collections.abc import Iterator
from types import FrameType

import numpy as np

from schurad.readers.tracing.side_effects import Surroundings
from schurad.readers.tracing.values import Traced

_CODE = inspect.unwrap(np.nan_to_num).__code__


def _finish(frame: FrameType, event: str, result: object) -> None:
    """Replace the items of the array that nan_to_num is about to return."""
    if frame.f_code is _CODE and event == "return" and type(result) is np.ndarray and result.dtype == object:
        options = {name: frame.f_locals[name] for name in ("nan", "posinf", "neginf")}
        if any(isinstance(item, Traced) for item in result.flat):
            for index, item in np.ndenumerate(result):
                result[index] = np.nan_to_num(item, **options)


@contextlib.contextmanager
def following_nan_to_num(surroundings: Surroundings) -> Iterator[None]:
    """Watch for calls of np.nan_to_num, if the function may make one and no profiler has the hook."""
    if sys.getprofile() or not ("nan_to_num" in surroundings.names or surroundings.reaches(np.nan_to_num)):
        yield
        return
    sys.setprofile(_finish)
    try:
        yield
    finally:
        sys.setprofile(None)

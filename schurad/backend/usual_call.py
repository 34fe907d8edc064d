"""The description of a call that machine code can answer without Python. See `thin_call.py`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from schurad.tape.signature import Signature

if TYPE_CHECKING:
    from schurad.backend.job import Job


class ArrayArgument(NamedTuple):
    buffer: int
    shape: tuple[int, ...]
    may_be_flat: bool


class Spread(NamedTuple):
    """How stored entries become a dense result: its flat item positions[k] is stored entry entries[k], or else 0."""

    stored_count: int
    positions: np.ndarray
    entries: np.ndarray


@dataclass(frozen=True)
class UsualCall:
    """The call that machine code can answer. Its arguments are the `leading` arrays and then the signature's."""

    job: Job
    leading: list[ArrayArgument]
    signature: Signature
    result_shape: tuple[int, ...]
    takes_out: bool = False
    spread: Spread | None = None  # None if the job fills the result itself

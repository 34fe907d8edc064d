"""A recorder that also notes which line of the user's code made each node. That takes time, so only systems use it."""

from __future__ import annotations

import inspect
import linecache
from functools import cached_property

import numpy as np

from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import ArrayValue
from schurad.readers.tracing.side_effects import LIBRARIES
from schurad.tape.function import Origins
from schurad.tape.tape import ZERO


class LocatingRecorder(Recorder):
    @cached_property
    def _marks(self) -> list[tuple[int, tuple[str, int] | None]]:
        """The size of the tape after each step, and the file and line that took that step."""
        return [(0, None)]

    def wrap(self, nodes: ArrayValue, boolean: bool = False) -> ArrayValue:
        self._mark()
        return super().wrap(nodes, boolean)

    def record(self, op: int, a: ArrayValue, b: ArrayValue = ZERO, c: ArrayValue = None) -> ArrayValue:
        result = super().record(op, a, b, c)
        self._mark()
        return result

    def _mark(self) -> None:
        if self.tape.size > self._marks[-1][0]:
            frame = inspect.currentframe()
            while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] in LIBRARIES:
                frame = None if frame.f_code.co_qualname == "Call.traced" else frame.f_back  # beyond it lies f's caller
            self._marks.append((self.tape.size, frame and (frame.f_code.co_filename, frame.f_lineno)))

    def origins(self) -> Origins:
        ends, places = zip(*self._marks, strict=True)
        number = {place: k for k, place in enumerate(dict.fromkeys(places))}
        lines = [f"{at[0]}:{at[1]}: {linecache.getline(*at).strip()}".removesuffix(": ") if at else "" for at in number]
        return Origins(lines, np.repeat([number[place] for place in places], np.diff(ends, prepend=0)))

"""The guard: at the example, the trace must have the value that the function has on plain numbers.

Tracing imitates NumPy, and other code may treat a traced value in its own way without a word. A different value is the
one symptom that all such faults share. But a right trace can differ too, so a difference is an error only if

- the function gives a finite number there, and gives it every time;
- a second trace gives what the first one gave; and
- rounding does not explain it. To see what rounding can do, the trace is computed again with a little noise on every
  value. Cancellation, bad conditioning, chaos and ties at steps all magnify that noise as they magnify rounding.

Nearly always the values agree, and the cost is one plain call and one evaluation of the trace.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from schurad.errors import SchuradError
from schurad.native.kernels import view
from schurad.readers.tracing.course import Course, are_true
from schurad.readers.tracing.evaluation import NodeValues
from schurad.readers.tracing.foreign import REMEDY
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.side_effects import Surroundings
from schurad.tape.operations import EQUAL, NOT_EQUAL, UNARY
from schurad.tape.signature import Buffers
from schurad.tape.tape import VARIABLES

_TOLERANCE = 1e-9  # relative to the largest of the function's values
NOISE = 1e-10  # far above the rounding of one operation, since that of a long sum adds up
MARGIN = 30  # times the change that the noise makes
_REPEATS = 24  # of a small function, which may draw one of a few outcomes from a generator of its own


class CheckableTrace(Protocol):
    """One traced call of the function, item by item or by whole arrays."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def course(self) -> Course: ...

    @property
    def met_foreign(self) -> bool: ...

    @property
    def is_small(self) -> bool: ...

    def values(self, buffers: Buffers) -> np.ndarray:
        """Return the result at a point, flat."""

    def unexplained(self, buffers: Buffers, plain: np.ndarray, in_domain_only: bool) -> np.ndarray:
        """Return the flat indices of the outputs that differ from `plain` for no good reason."""


@dataclass(frozen=True)
class TapeTrace:
    recorder: Recorder
    outputs: np.ndarray  # nodes, in the shape of the result
    shape = property(lambda self: self.outputs.shape)
    course = property(lambda self: self.recorder.course)
    met_foreign = property(lambda self: self.recorder.met_foreign)
    is_small = property(lambda self: self.recorder.tape.size < 10_000)

    def values(self, buffers: Buffers) -> np.ndarray:
        return self.evaluation(buffers).of(self.outputs.ravel())

    def evaluation(self, buffers: Buffers, noise: float = 0.0, seed: int = 0) -> NodeValues:
        return NodeValues(self.recorder.tape, self.recorder.blocks, buffers, noise, seed)

    def unexplained(self, buffers: Buffers, plain: np.ndarray, in_domain_only: bool) -> np.ndarray:
        return _unexplained(self, buffers, self.evaluation(buffers).all(), plain, in_domain_only)


def beyond_tolerance(traced: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """Return by how much each difference exceeds what is always accepted."""
    return abs(traced - plain) - _TOLERANCE * abs(plain[np.isfinite(plain)]).max(initial=0) - 1e-290


def plain_values(call_plain: Callable[[Buffers], object], buffers: Buffers) -> np.ndarray | None:
    """Return f's numbers, flat. Return None if it raises an error, or gives traced values that it has kept."""
    try:
        result = call_plain(buffers)
        return np.array(getattr(result, "magnitude", result), float).ravel()
    except Exception:
        return None


@dataclass
class Guard:
    """The ways of calling a function again, which a comparison with its trace needs."""

    f: Callable[..., object]
    call_plain: Callable[[Buffers], object]  # calls f on copies of these numbers
    trace_again: Callable[[], CheckableTrace]
    surroundings: Surroundings
    before: list[object]  # the state of the surroundings before f was traced
    after_plain_call: list[object] | None = None  # their state after f's first call on numbers, if that has worked

    def check(self, trace: CheckableTrace) -> None:
        """Raise an error if the trace disagrees with f at the point where it was made."""
        x = (buffers := trace.course.point)[VARIABLES]
        sizes = abs(x[x != 0])
        if not self.surroundings.can_be_put_back or not ((sizes > 1e-100) & (sizes < 1e100)).all():
            return  # such an example is what np.empty left, and not a point at which f is meant to work
        with contextlib.suppress(MemoryError), np.errstate(all="ignore"):
            self._check_at(trace, buffers, "At the example")
            if trace.met_foreign:  # at an example of zeros, labels and units may make no difference
                nearby = x + np.random.default_rng(0).uniform(0.1, 0.6, x.shape)
                if not trace.course.sizes and (moved := trace.course.replay({**buffers, VARIABLES: nearby})):
                    self._check_at(trace, moved[0], "Near the example", in_domain_only=True)

    def check_beside(self, trace: CheckableTrace) -> None:
        """Check another path than the example's, if it begins just beside the example."""
        for x in trace.course.points_nearby():
            if moved := trace.course.replay({**trace.course.point, VARIABLES: x}):
                with np.errstate(all="ignore"):
                    return self._check_at(trace, moved[0], "Near the example", in_domain_only=True)

    def _check_at(self, trace: CheckableTrace, buffers: Buffers, where: str, in_domain_only: bool = False) -> None:
        with self.surroundings.for_a_moment(self.before):
            if (plain := plain_values(self.call_plain, buffers)) is None:
                return
            self.after_plain_call = self.after_plain_call or self.surroundings.save()
        if len(plain) != math.prod(trace.shape):
            found = f"gives {len(plain)} numbers, but {math.prod(trace.shape)} when it is traced"
        else:
            if not len(wrong := trace.unexplained(buffers, plain, in_domain_only)):
                return
            index = list(map(int, np.unravel_index(wrong[0], trace.shape)))
            item = f" as item {index} of its result" if index else ""
            found = f"gives {plain[wrong[0]]:.10g}{item}, but {trace.values(buffers)[wrong[0]]:.10g} when traced"
        if self._is_repeatable(trace, buffers, plain):
            raise SchuradError(_message(self.f, where, found, trace.met_foreign))

    def _is_repeatable(self, trace: CheckableTrace, buffers: Buffers, plain: np.ndarray) -> bool:
        """Say whether further calls give what the first ones gave. State that is out of reach may prevent that."""
        traced = trace.values(buffers)
        for _ in range(_REPEATS if trace.is_small else 2):
            with self.surroundings.for_a_moment(self.before):
                again = plain_values(self.call_plain, buffers)
            if again is None or not np.array_equal(again, plain, equal_nan=True):
                return False
        with self.surroundings.for_a_moment(self.before), contextlib.suppress(SchuradError):
            return np.array_equal(self.trace_again().values(buffers), traced, equal_nan=True)
        return False


def _unexplained(
    trace: TapeTrace, buffers: Buffers, values: np.ndarray, plain: np.ndarray, in_domain_only: bool
) -> np.ndarray:
    """`values` has those of all nodes."""
    recorder, outputs = trace.recorder, trace.outputs.ravel()
    traced, is_finite = values[outputs], np.isfinite(plain)
    gaps = beyond_tolerance(traced, plain)
    is_wrong = is_finite & ~(gaps <= 0)
    if not is_wrong.any() or any(condition(values[nodes]) for nodes, condition in recorder.doubts):
        return np.empty(0, int)
    op, a, b = (view(array)[: len(values)] for array in (recorder.tape.op, recorder.tape.a, recorder.tape.b))
    if recorder.has_unset_items or (in_domain_only and not np.isnan(values[op < UNARY]).any()):
        is_wrong &= ~np.isnan(traced)
    is_equality = (op == EQUAL) | (op == NOT_EQUAL)
    left, right = a[is_equality], b[is_equality]
    differences = values[left] - values[right]
    noise = max(NOISE, 10 * recorder.rounding)
    for seed, sign in ((0, 1), (0, -1), (1, 1), (1, -1)):  # one of two opposite changes crosses any step that is near
        noisy = (evaluation := trace.evaluation(buffers, sign * noise, seed)).all()
        if not all(step.holds(evaluation) for step in trace.course.decisions if step.question is are_true):
            return np.empty(0, int)  # rounding may send NumPy down another path
        if ((differences != 0) & (abs(noisy[left] - noisy[right] - differences) > abs(differences))).any():
            return np.empty(0, int)  # two numbers may be equal in NumPy, which noise alone would never make them
        changes = abs(noisy[outputs] - traced)
        is_wrong &= (gaps > MARGIN * changes) | (np.isnan(traced) & np.isnan(noisy[outputs]))
        if not is_wrong.any():
            break
    return np.flatnonzero(is_wrong)


def _message(f: Callable[..., object], where: str, found: str, met_foreign: bool) -> str:
    remedy = (
        "Something in it treats a traced array differently from an array of floats, such as a test of its type, an "
        "array of objects or of integers, or another library. Return intermediate values to find the first that "
        "differs, and write that step with NumPy's functions on arrays of floats."
    )
    code = getattr(f, "__code__", None)
    place = f"\n  In {code.co_name}, at {code.co_filename}, line {code.co_firstlineno}" if code else f"\n  In {f!r:.80}"
    return (
        f"{where}, the function {found}. So its derivative would be wrong. {REMEDY if met_foreign else remedy}{place}"
    )

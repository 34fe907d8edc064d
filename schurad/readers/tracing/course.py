"""The course of one traced call: what it has asked about the numbers at its point.

A tape holds for every point. Two things do not, and are recorded here, so that they can be done again at another point:

- A *decision* is a plain value that depends on traced ones, such as the outcome of `if x > 0`, a mask or an index. The
  trace holds wherever all its decisions come out the same. That set of points is a *path* of the function.
- A *computation* runs a Python function on numbers. Its results enter the trace as further parameters.

Each decision is also tried at two points close by, on opposite sides. If the path holds at neither, its derivative need
not be the function's. See `narrow.py`.
"""

from __future__ import annotations

import contextlib
import functools
import operator
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from schurad.readers.tracing.registry import TooLarge, refusal
from schurad.tape.signature import Buffers
from schurad.tape.tape import ARRAYS, VARIABLES

Question = Callable[[np.ndarray], np.ndarray]  # takes the values of some nodes
Calculation = Callable[..., Sequence[Any]]  # takes arrays of numbers, and returns such arrays
# Takes the recorder, the nodes of some conditions and their values, and returns the values to go by. For any other step
# of a course, the nodes are None.
Steering = Callable[[Any, Any, np.ndarray], np.ndarray]

Detour = Literal["around", "beside"] | None

_NUDGE = 1e-4  # the relative distance of the two points close by. It is beyond the tolerances of np.isclose and solvers
_MOST_DECISIONS = 1_000_000


def are_true(values: np.ndarray) -> np.ndarray:
    return np.asarray(values != 0)


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    return np.array_equal(first, second, equal_nan=second.dtype == float)


class PointValues(Protocol):
    """The values of a trace at one point. They are computed when they are first asked for."""

    def of(self, nodes: Any) -> np.ndarray: ...


@dataclass(frozen=True)
class Decision:
    nodes: Any
    question: Question
    answer: np.ndarray

    def holds(self, values: PointValues) -> bool:
        return _are_equal(self.question(values.of(self.nodes)), self.answer)


@dataclass(frozen=True)
class Computation:
    operands: list[Any]
    function: Calculation
    places: list[tuple[int, int, tuple[int, ...]]]  # the buffer, the offset and the shape of each result


class Course:
    """`point` has the numbers of the call, and `degree` is the order to which its derivatives must be right.

    With a `detour`, the call takes the path around the point, or the one beside it. `steering` gives it any other.
    """

    def __init__(self, point: Buffers, degree: int, detour: Detour = None, steering: Steering | None = None) -> None:
        self.point, self.degree, self._detour, self._steering = dict(point), degree, detour, steering
        self.steps: list[Decision | Computation] = []
        self.is_open = True
        self.is_narrow = False  # whether one decision comes out otherwise on both sides, as `x == 0` does
        self.holds_beside = [True, True]
        self.outputs: Any = None  # the nodes of the result
        self.calls_primitive = False  # of the user's
        self.first_buffer = max(ARRAYS, max(point) + 1)  # the first that the function's own arguments leave free
        self.sizes: dict[int, int] = {}  # of the buffers that the computations fill
        self.evaluate: Callable[[Mapping[int, np.ndarray]], PointValues]  # the recorder sets this

    @property
    def decisions(self) -> list[Decision]:
        return [step for step in self.steps if isinstance(step, Decision)]

    @functools.cached_property
    def here(self) -> PointValues:
        return self.evaluate(self.point)

    @functools.cached_property
    def nearby(self) -> list[PointValues]:
        return [self.evaluate(ChainMap({VARIABLES: x}, self.point)) for x in self.points_nearby()]

    def points_nearby(self) -> list[np.ndarray]:
        x = self.point[VARIABLES]
        step = _NUDGE * np.where(x == 0, 1, abs(x)) * np.random.default_rng(0).uniform(0.5, 1, x.shape)
        return [x + step, x - step]

    def _require_open(self) -> None:
        if not self.is_open:
            raise refusal(
                "This value was traced in another call, or is used by a function that runs on plain numbers. Do not "
                "keep traced values between calls, and pass them to a primitive or implicit function as arguments."
            )
        if len(self.steps) >= _MOST_DECISIONS:
            message = f"The function branches over {_MOST_DECISIONS:,} times. Does it end at this point? Use np.where."
            raise refusal(message, TooLarge)

    def decide(self, recorder: object, nodes: Any, question: Question) -> np.ndarray:
        self._require_open()
        with np.errstate(all="ignore"):
            answer = np.array(question(self.here.of(nodes)))
            if self._steering:
                answer = self._steering(recorder, nodes if question is are_true else None, answer)
            else:
                with contextlib.suppress(ValueError):  # such as NumPy's refusal of NaN
                    answer = self._with_detour(nodes, question, answer)
        self.steps.append(Decision(nodes, question, answer))
        return answer.copy()

    def _with_detour(self, nodes: Any, question: Question, answer: np.ndarray) -> np.ndarray:
        """Compare the answer with those close by. Around the point, it is the one on which both sides agree."""
        above, below = sides = [np.array(question(values.of(nodes))) for values in self.nearby]
        agree = [_are_equal(side, answer) for side in sides]
        if all(agree):
            return answer
        self.holds_beside = list(map(operator.and_, self.holds_beside, agree))
        around = np.where(above == below if question is are_true else _are_equal(above, below), above, answer)
        self.is_narrow |= not _are_equal(around, answer)
        return {"around": around, "beside": above, None: answer}[self._detour]

    def compute(self, function: Calculation, operands: list[Any], shares_buffer: bool) -> Computation:
        """Run the function at the point, and find places for its results."""
        self._require_open()
        if self._steering:
            self._steering(None, None, np.empty(0))
        try:
            results, places = self._results(function, operands, self.here), []
        except Exception:  # the function may catch it, and then takes a path that is known only for these operands
            self.steps += [Decision(nodes, np.asarray, self.here.of(nodes)) for nodes in operands]
            raise
        for result in results:
            buffer = self.first_buffer + (0 if shares_buffer else len(self.sizes))
            start = self.sizes.get(buffer, 0)
            self.sizes[buffer] = stop = start + result.size
            if buffer not in self.point or stop > len(self.point[buffer]):
                self.point[buffer] = np.resize(self.point.get(buffer, np.zeros(1)), stop + start)
            self.point[buffer][start:stop] = result.ravel()
            places.append((buffer, start, result.shape))
        self.steps.append(computation := Computation(operands, function, places))
        return computation

    def _results(self, function: Calculation, operands: list[Any], values: PointValues) -> list[np.ndarray]:
        with self._closed():
            return [np.asarray(result, float) for result in function(*(np.array(values.of(v))[()] for v in operands))]

    @contextlib.contextmanager
    def _closed(self) -> Iterator[None]:
        was_open, self.is_open = self.is_open, False
        try:
            yield
        finally:
            self.is_open = was_open

    def replay(self, point: Buffers) -> tuple[Buffers, PointValues] | None:
        """Return the point with the results of the computations, and its values. Return None for another path."""
        buffers = point | {buffer: np.empty(size) for buffer, size in self.sizes.items()}
        values = self.evaluate(buffers)
        for step in self.steps:
            if isinstance(step, Decision):
                with np.errstate(all="ignore"):
                    if not step.holds(values):
                        return None
                continue
            try:
                results = self._results(step.function, step.operands, values)
            except Exception:  # a new trace shows whether the function catches it
                return None
            for result, (buffer, start, shape) in zip(results, step.places, strict=True):
                if result.shape != shape:
                    return None
                buffers[buffer][start : start + result.size] = result.ravel()
        return buffers, values

    def forget_values(self) -> None:
        """Free the memory of the values at the point and beside it."""
        for name in ("here", "nearby"):
            vars(self).pop(name, None)

    def close(self) -> None:
        """End the trace. `point` then has the results of the computations, and no more."""
        self.is_open = False
        self.point |= {buffer: self.point[buffer][:size] for buffer, size in self.sizes.items()}

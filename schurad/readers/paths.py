"""Read a Python function for every point, and not only for those at which it takes the path of its example.

| the function | is read as |
| --- | --- |
| does not branch | that one trace |
| has a few paths | one program that joins them: see `joining.py` |
| has many paths, raises an error on some, or runs Python code on numbers | `Paths`, which is asked at each point |
"""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from schurad.arrays.nodes import below
from schurad.errors import SchuradError
from schurad.readers.joining import CannotJoin, Joined, join
from schurad.readers.numpy_arrays import TracedFunction
from schurad.readers.numpy_call import Call
from schurad.readers.numpy_code import Reading, Route, TracedPath
from schurad.readers.tracing.course import Course
from schurad.readers.tracing.failures import FunctionRaises
from schurad.readers.tracing.guard import TapeTrace
from schurad.readers.tracing.registry import PrefersArrays
from schurad.readers.tracing.side_effects import quietly
from schurad.set_up import setting_up
from schurad.tape.function import Function
from schurad.tape.program import Program
from schurad.tape.signature import Buffers
from schurad.tape.tape import VARIABLES

_MOST_PATHS_KEPT = 8
_UNCHANGED = 1e-6  # how far a value may move between calls, as that of a solver with a warm start does


def read_callable(
    f: Callable[..., object],
    example: object,
    args: object,
    route: Route = "tape",
    degree: int = 2,
    with_origins: bool = False,
) -> Function | TracedFunction | Paths:
    """`degree` is the highest derivative that will be taken."""
    call, point = Call.of(f, example, args)
    reading = Reading(call, point, degree, with_origins)
    try:
        function = _read(reading, route)
    except SchuradError as error:
        raise SchuradError(*error.args) from error.__cause__  # its subclasses are private
    finally:
        reading.leave_as_after_plain_call()
    if isinstance(function, Paths):
        function.signature = call.signature.after_tracing(call.args)
        return function
    return replace(function, signature=call.signature.after_tracing(call.args))


def _read(reading: Reading, route: Route) -> Function | TracedFunction | Paths:
    path: TracedPath | None = None
    try:
        path = reading.path(route)
        if not path.course.sizes and not _has_branches(path):
            return path.function
    except FunctionRaises as raised:  # an example often serves only to give the shape
        if isinstance(joined := _joined_or_reason(reading, raised, None), str):
            raise
        reading.surroundings.put_back(reading.before)
        return Paths(reading, route, path, joined)
    outcome: Joined | str | None = None
    if not _has_branches(path):
        outcome = ""
    elif path.holds_only_here and not path.trace:
        outcome = "a branch holds only at or very near the example"
    elif path.trace:
        with contextlib.suppress(PrefersArrays):
            outcome = _joined_or_reason(reading, path.trace, reading.large_step if route == "cheaper" else None)
    if isinstance(outcome, Joined) and not outcome.raising:
        return outcome.function
    reading.surroundings.put_back(reading.before)
    return Paths(reading, route, path, outcome)


def _has_branches(path: TracedPath) -> bool:
    """A decision about constants is no branch."""
    decisions = path.course.decisions
    if isinstance(path.function, TracedFunction):
        return not set(path.function.arrays.inputs).isdisjoint(below(decision.nodes for decision in decisions))
    if not decisions or not path.trace:
        return bool(decisions)
    return len(_decided(path.trace).inputs()) > 0


def _decided(trace: TapeTrace) -> Program:
    """Return the program of all the values that the trace has decided on."""
    nodes = [np.ravel(decision.nodes) for decision in trace.course.decisions]
    return Program(trace.recorder.tape, np.concatenate(nodes))


def _joined_or_reason(reading: Reading, first: TapeTrace | FunctionRaises, large_step: float | None) -> Joined | str:
    if not reading.surroundings.can_be_put_back:
        return "it uses an iterator or an open file, so its other paths cannot be tried"
    try:
        return join(reading, first, large_step)
    except CannotJoin as reason:
        return str(reason)


def _is_same_point(first: Buffers, second: Buffers) -> bool:
    """A call has no buffer for scalars if there are none, and may have one for weights."""
    return all(np.array_equal(first[key], second[key].ravel(), equal_nan=True) for key in first.keys() & second.keys())


def _are_close(values: np.ndarray, wanted: np.ndarray) -> bool:
    tolerance = _UNCHANGED * abs(wanted[np.isfinite(wanted)]).max(initial=0)
    return values.shape == wanted.shape and np.allclose(values, wanted, 0, tolerance, equal_nan=True)


class Paths:
    """A function that is traced again wherever it takes a path that is not known yet.

    `joining` is the outcome of joining the paths: the reason if that has failed, "" if there is only one path, and
    None if it has not been tried, because the function is dense.
    """

    def __init__(
        self, reading: Reading, route: Route, example: TracedPath | None, joining: Joined | str | None
    ) -> None:
        self._call, self._route, self._manner, self.degree = reading.call, route, reading.manner, reading.degree
        self.signature = reading.call.signature
        self._example = {key: items.copy() for key, items in reading.point.items()}
        self._value_at_example = self._plain_values(self._example)
        self._joined: TracedPath | None = None
        self._set_joining(joining)
        self._known = [example] if example and not example.holds_only_here else []
        self._first, self._always_traces = self._joined or example, False
        if example and example.course.calls_primitive and not example.holds_only_here:
            again, first = self._replayed(example, self._example), example.course.point
            self._always_traces = not (again and all(_are_close(again[key], first[key]) for key in first))
        # The last point, its path, and the point with the results of that path's computations.
        self._last = (self._example, example, example.course.point) if example and not self._joined else None

    def _set_joining(self, joining: Joined | str | None) -> None:
        self._joining, self._last = joining, None
        self._joined = TracedPath(joining.function, Course(self._example, 0)) if isinstance(joining, Joined) else None

    @property
    def first(self) -> TracedPath:
        """A path from which to read the shapes of the arguments and of the result."""
        self._first = self._first or self._joined or self.at(self._example)[0]
        return self._first

    @property
    def shape(self) -> tuple[int, ...]:
        return self.first.function.shape

    def of_degree(self, degree: int) -> Paths:
        """Return the same function, with computations that are right to this order."""
        if degree <= self.degree:
            return self
        other = copy.copy(self)
        vars(other).update(degree=degree, _known=[], _first=None, _last=None)
        return other

    def at(self, point: Buffers) -> tuple[TracedPath, list[np.ndarray]]:
        """Return the path at a point, and the values of its further arguments. This raises what the function does."""
        last = self._last
        if last is None or not _is_same_point(last[0], point):
            point = {key: point[key].ravel().copy() if key in point else items for key, items in self._example.items()}
            self._last = last = (point, *self._find(point))
        _, path, buffers = last
        return path, [buffers[buffer] for buffer in path.course.sizes]

    def _find(self, point: Buffers) -> tuple[TracedPath, Buffers]:
        if self._joined and isinstance(self._joining, Joined):
            if all(course.replay(point) is None for course in self._joining.raising):
                return self._joined, point
        known = self._known
        for path in known:
            if buffers := self._replayed(path, point):
                self._known = [path, *(other for other in known if other is not path)]
                return path, buffers
        with setting_up("tracing"):
            path = self._trace_at(point)
        if not path.holds_only_here:
            self._known = [path, *self._known][:_MOST_PATHS_KEPT]
        return path, path.course.point

    def _replayed(self, path: TracedPath, point: Buffers) -> Buffers | None:
        """A primitive may read something that the function sets before calling it. Only a new trace follows that."""
        if (replay := None if self._always_traces else path.course.replay(point)) is None:
            return None
        buffers, values = replay
        if path.course.calls_primitive and (plain := self._plain_values(point)) is not None:
            self._always_traces = not _are_close(values.of(path.course.outputs).ravel(), plain)
        return None if self._always_traces else buffers

    def _trace_at(self, point: Buffers) -> TracedPath:
        self._require_unchanged()
        reading = Reading(self._call, point, self.degree)
        try:
            with quietly():
                return reading.path(self._route)
        except SchuradError as error:
            failure = SchuradError(*error.args)
        finally:
            reading.surroundings.put_back(reading.before)
        with reading.surroundings.for_a_moment(reading.before):
            self._call.on_numbers(point)  # if the function has no value here, its own error says why
        raise failure

    def _plain_values(self, point: Buffers) -> np.ndarray | None:
        return Reading(self._call, point, self.degree).plain_values(point)

    def _require_unchanged(self) -> None:
        """Paths that were traced with different data must not be mixed."""
        before, now = self._value_at_example, self._plain_values(self._example)
        if before is not None and now is not None and not _are_close(now, before):
            raise SchuradError(
                "The function must be traced again for another path, but it no longer gives the same value at its "
                "example. If its data has changed, build the derivative again, or pass that data in args. If it draws "
                "random numbers, draw them beforehand."
            )

    def everywhere(self, purpose: str, needs_formula: bool = True) -> TracedPath:
        """Return the one program that holds at every point, which `purpose` needs."""
        if self._joining is None:
            with setting_up("tracing"):
                self._set_joining(self._join_on_tape())
        if self._joined:
            return self._joined
        if self._joining:
            raise SchuradError(
                f"{purpose} must hold on every path of the function, and its paths cannot be joined, because "
                f"{self._joining}. Calls, dense and matvec work at every point. To do without the branches, write "
                "np.where(condition, a, b), and np.sum(..., where=mask) in place of a mask as an index."
            )
        if needs_formula:
            raise SchuradError(
                f"{purpose} needs a formula, and this function runs Python code on numbers at each point: a primitive, "
                "an implicit function, a spline or a special function without a closed form. Calls, dense, values and "
                "matvec work. In another process, build the derivative again."
            )
        return self.first

    def _join_on_tape(self) -> Joined | str:
        self._require_unchanged()
        reading = Reading(self._call, self._example, self.degree)
        reading.manner = self._manner
        try:
            with quietly():
                return _joined_or_reason(reading, reading.trace_items(), None)
        except SchuradError as error:
            return f"it cannot be traced entry by entry: {error}"
        finally:
            reading.surroundings.put_back(reading.before)

    @property
    def is_joined(self) -> bool:
        return self._joined is not None

    def for_parameters(self, parameters: Mapping[int, np.ndarray]) -> TracedPath | None:
        """Return the path for these parameters, if it is the same for every x and has no computations."""
        point = {**parameters, VARIABLES: self._example[VARIABLES]}
        if self._joined or self._joining is None or not self.first.trace:
            return None
        with contextlib.suppress(Exception):  # a call raises it again
            path, computed = self.at(point)
            if path.trace and not computed and not _decided(path.trace).varies():
                return path
        return None

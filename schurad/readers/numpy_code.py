"""Read one path of a Python function on NumPy arrays, by calling it on traced arrays. `tracing/` defines those arrays.

The function is traced item by item, onto a tape. If that meets dense linear algebra it stops, and `numpy_arrays.py`
traces whole arrays instead. Where that fails, or promises no gain, the tape is finished after all.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NoReturn

import numpy as np

from schurad.arrays.route import choose_routes
from schurad.errors import SchuradError
from schurad.readers.numpy_arrays import TracedFunction, trace_whole_arrays
from schurad.readers.numpy_call import Call, Manner
from schurad.readers.tracing.course import Course, Detour, Steering
from schurad.readers.tracing.failures import FunctionRaises, explain_failure
from schurad.readers.tracing.foreign import traced_like, with_numbers
from schurad.readers.tracing.guard import CheckableTrace, Guard, TapeTrace, plain_values
from schurad.readers.tracing.layout import in_order_of
from schurad.readers.tracing.leftovers import Leftovers
from schurad.readers.tracing.memory import MOVED
from schurad.readers.tracing.nan_to_num import following_nan_to_num
from schurad.readers.tracing.narrow import is_continuation, misses_slope
from schurad.readers.tracing.origins import LocatingRecorder
from schurad.readers.tracing.recorder import LARGE_STEP, Recorder
from schurad.readers.tracing.registry import ArrayValue, NeedsObjects, PrefersArrays, TooLarge, refusal
from schurad.readers.tracing.side_effects import Surroundings, no_warnings, quietly
from schurad.readers.tracing.values import holds_traced, is_foreign
from schurad.readers.tracing.whole.trace import WholeTrace
from schurad.tape.function import Function
from schurad.tape.program import Program
from schurad.tape.signature import Argument, Buffers
from schurad.tape.tape import VARIABLES

Route = Literal["tape", "cheaper", "arrays"]

_LARGE_STEP_PER_VARIABLE = 8  # nodes. A step that records more is a sign of dense linear algebra
_HIDDEN_SLOPE = (
    "At this point the function's branches hide its slope: its values close by change in another way than the path "
    "that it takes. If it searches, as bisection does, wrap the search in sa.implicit. If a branch gives a special "
    "case, such as a limit at 0, write the first terms of the series there."
)


class SlopeIsHidden(SchuradError):
    """See `tracing/narrow.py`."""


def _refuse_branch(*arguments: object) -> NoReturn:
    raise refusal("Code that is not followed cannot branch.")


@dataclass(frozen=True, eq=False)
class TracedPath:
    """A function that holds wherever its course is repeated. Its last arguments are the results of computations."""

    function: Function | TracedFunction
    course: Course
    trace: TapeTrace | None = None  # if it is on a tape, and is the very path that the function takes at the point
    holds_only_here: bool = False
    derivatives: dict[object, Any] = field(default_factory=dict)  # a cache, which goes when the path does


class Reading:
    """The calls of a function at one point. Each finds the function's surroundings as the first one did."""

    def __init__(self, call: Call, point: Buffers, degree: int, with_origins: bool = False) -> None:
        self.call, self.point, self.degree = call, point, degree
        self._new_recorder = LocatingRecorder if with_origins else Recorder
        self.surroundings = Surroundings(call.f, call.fixed_arguments)
        self.before = self.surroundings.save()
        self.after_plain_call: list[object] | None = None
        self.manner, self._leftovers = Manner(), Leftovers()
        self.large_step: float = max(LARGE_STEP, _LARGE_STEP_PER_VARIABLE * call.signature.size)
        self._met_foreign = self._has_been_called = False

    def path(self, route: Route) -> TracedPath:
        """Trace the function in the first manner that works. If none does, the first error is the most helpful one."""
        errors: list[SchuradError] = []
        for self.manner in self._manners(errors):  # noqa: B020
            try:
                with quietly() if errors else contextlib.nullcontext():
                    path = self._by_route(route)
                path.course.forget_values()
                return path
            except SchuradError as error:
                errors.append(error)
                if isinstance(error, TooLarge | FunctionRaises | SlopeIsHidden):
                    break
        self.manner = Manner()
        raise errors[0]

    def leave_as_after_plain_call(self) -> None:
        """Leave the surroundings as one call on numbers would, and in any case without traced values."""
        if self.after_plain_call is None:
            self.surroundings.put_back(self.before, only_if=lambda content: holds_traced(content, in_objects=True))
        else:
            self.surroundings.put_back(self.after_plain_call)

    def _manners(self, errors: list[SchuradError]) -> Iterator[Manner]:
        """`errors` has those of the manners so far."""
        yield Manner()
        if self._met_foreign:
            yield Manner(outranks_pandas=False)
        # Code that cannot be followed may still work on NumPy's own arrays of objects.
        yield Manner(is_followed=False, outranks_pandas=not self._met_foreign)
        cause = errors[-1].__cause__
        if isinstance(cause, NeedsObjects) or (cause is not None and not isinstance(cause, SchuradError)):
            yield Manner(is_followed=False, outranks_pandas=False, as_objects=True)
        if any(argument.buffer is not None for argument in self.call.signature.arguments):
            yield Manner(fixes_parameters=True)

    def _by_route(self, route: Route) -> TracedPath:
        if route == "arrays":
            path = self._on_arrays(is_needed=True)
            assert path is not None
            return path
        if route == "tape" or not self.manner.outranks_pandas:
            return self._on_tape(self.trace_items())
        trace, failure = None, None
        with contextlib.suppress(PrefersArrays):
            trace = self.trace_items(self.large_step if self.surroundings.can_be_put_back else math.inf)
            if not trace.recorder.has_long_sum_in_curve():
                return self._on_tape(trace)
        try:
            if path := self._on_arrays(is_needed=False):
                return path
        except SchuradError as error:
            failure = error
        self.large_step = math.inf
        with contextlib.suppress(PrefersArrays):
            return self._on_tape(trace or self.trace_items(math.inf))
        if failure:
            raise failure
        return self._by_route("arrays")

    def _on_tape(self, trace: TapeTrace) -> TracedPath:
        self._check(trace, self.trace_items)
        chosen = (self._continuation(trace, "around") if trace.course.is_narrow else None) or trace
        if not any(trace.course.holds_beside) and misses_slope(chosen, self.plain_values):
            beside = self._continuation(trace, "beside")
            if beside is None or misses_slope(beside, self.plain_values):
                raise SlopeIsHidden(_HIDDEN_SLOPE)
            chosen = beside
        recorder, signature = chosen.recorder, self.call.signature.with_computed(chosen.course.sizes)
        origins = recorder.origins() if isinstance(recorder, LocatingRecorder) else None
        program = Program(recorder.tape, chosen.outputs.ravel())
        function = Function(program, chosen.shape, signature, original=self.call.f, origins=origins)
        is_special = trace.course.is_narrow or chosen is not trace
        return TracedPath(function, chosen.course, trace if chosen is trace else None, is_special)

    def _continuation(self, trace: TapeTrace, detour: Detour) -> TapeTrace | None:
        with quietly(), contextlib.suppress(SchuradError):
            if is_continuation(other := self.trace_items(detour=detour), trace):
                return other
        return None

    def plain_values(self, point: Buffers) -> np.ndarray | None:
        """Call the function on numbers, and leave no mark. Return None if that fails or cannot be done."""
        with self.surroundings.for_a_moment(self.before):
            return plain_values(self.call.on_numbers, point) if self.surroundings.can_be_put_back else None

    def _on_arrays(self, is_needed: bool) -> TracedPath | None:
        """Return None if all of the function is cheaper on a tape, unless that cannot hold it."""
        trace = self._trace_arrays()
        dense, sparse = choose_routes(trace.function, is_needed)
        if dense is None:
            return None
        self._check(trace, self._trace_arrays)
        if not any(trace.course.holds_beside) and misses_slope(trace, self.plain_values):
            raise SlopeIsHidden(_HIDDEN_SLOPE)
        example = self.call.signature.as_given(self.point[VARIABLES].copy())
        function = TracedFunction(trace.function, trace.signature, dense, sparse, self.call.f, example)
        return TracedPath(function, trace.course)

    def _check(self, trace: CheckableTrace, trace_again: Callable[[], CheckableTrace]) -> None:
        guard = Guard(self.call.f, self.call.on_numbers, trace_again, self.surroundings, self.before)
        guard.check(trace)
        self.after_plain_call = guard.after_plain_call

    def trace_other_path(self, large_step: float | None, steering: Steering) -> TapeTrace:
        with quietly():
            trace = self.trace_items(large_step, steering=steering)
        Guard(self.call.f, self.call.on_numbers, lambda: trace, self.surroundings, self.before).check_beside(trace)
        return trace

    def _new_course(self, detour: Detour = None, steering: Steering | None = None) -> Course:
        if self._has_been_called:
            self.surroundings.put_back(self.before)
        self._has_been_called = True
        return Course(self.point, self.degree, detour, steering if self.manner.is_followed else _refuse_branch)

    def _trace_arrays(self) -> WholeTrace:
        return trace_whole_arrays(self.call, self._new_course(), self.manner, self._leftovers)

    def trace_items(
        self, large_step: float | None = None, detour: Detour = None, steering: Steering | None = None
    ) -> TapeTrace:
        """With `large_step`, this may raise `PrefersArrays`."""
        manner = self.manner
        recorder = self._new_recorder(self._new_course(detour, steering), manner.outranks_pandas, large_step)
        recorder.met_foreign = self._met_foreign

        def traced_input(model: object, argument: Argument) -> ArrayValue:
            value = recorder.read(argument.buffer or VARIABLES, argument.offset, argument.shape)
            if isinstance(model, np.ndarray) and value.ndim:
                value = recorder.wrap(in_order_of(model, value.nodes))
            if manner.as_objects and value.ndim:
                recorder.met_foreign |= is_foreign(model)
                return with_numbers(model, np.array(value)) if is_foreign(model) else np.array(value)
            return traced_like(recorder, model, value) if is_foreign(model) else value

        def outputs_of(result: object) -> np.ndarray:
            recorder.large_step = None
            try:
                with no_warnings():  # of units that are stripped
                    outputs = recorder.array(result)
            except ValueError as error:
                raise SchuradError(f"The function must return one number or one array. {error}") from error
            recorder.require_room(outputs.size * MOVED)
            return outputs.copy()

        try:
            with contextlib.nullcontext() if manner.is_followed else following_nan_to_num(self.surroundings):
                return TapeTrace(
                    recorder, self.call.traced(recorder, manner, self._leftovers, traced_input, outputs_of)
                )
        except MemoryError as error:
            failure = explain_failure(error)
        finally:
            self._met_foreign |= recorder.met_foreign
        raise failure  # outside the handler, so that the arrays in the frames of the MemoryError are freed

"""Read a Python function on NumPy arrays, by calling it on traced arrays. `tracing/` defines those arrays.

The function is traced item by item, onto a tape. If that meets dense linear algebra it stops, and `numpy_arrays.py`
traces whole arrays instead. Where that fails, or promises no gain, the tape is finished after all.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from schurad.arrays.route import choose_routes
from schurad.errors import SchuradError
from schurad.readers.numpy_arrays import TracedFunction, trace_whole_arrays
from schurad.readers.numpy_call import Call, arguments_of, explain_failure, is_result
from schurad.readers.tracing.foreign import traced_like, with_numbers
from schurad.readers.tracing.guard import CheckableTrace, Guard, TapeTrace
from schurad.readers.tracing.layout import in_order_of
from schurad.readers.tracing.memory import MOVED
from schurad.readers.tracing.nan_to_num import following_nan_to_num
from schurad.readers.tracing.origins import LocatingRecorder
from schurad.readers.tracing.recorder import LARGE_STEP, Recorder
from schurad.readers.tracing.registry import ArrayValue, NeedsObjects, PrefersArrays
from schurad.readers.tracing.side_effects import Surroundings, no_warnings
from schurad.readers.tracing.stand_ins import with_stand_ins
from schurad.readers.tracing.values import is_foreign
from schurad.tape.function import Function
from schurad.tape.operations import INPUT
from schurad.tape.program import Program
from schurad.tape.signature import Argument, Signature, real_array

Route = Literal["tape", "cheaper", "arrays"]

_LARGE_STEP_PER_VARIABLE = 8  # nodes. A step that records more is a sign of dense linear algebra


def _call_on_tape(call: Call, recorder: Recorder, as_objects: bool) -> object:
    """Call f on traced arrays, or on NumPy's own arrays of traced scalars."""

    def traced_input(model: object, a: Argument) -> ArrayValue:
        recorder.require_room(count := math.prod(a.shape))
        nodes = recorder.append(INPUT, a.buffer, np.arange(a.offset, a.offset + count).reshape(a.shape))
        value = recorder.wrap(in_order_of(model, nodes) if isinstance(model, np.ndarray) else nodes)
        if as_objects and nodes.ndim:
            recorder.met_foreign |= is_foreign(model)
            return with_numbers(model, np.array(value)) if is_foreign(model) else np.array(value)
        return traced_like(recorder, model, value) if is_foreign(model) else value

    return call.traced(traced_input)


class _Reading:
    """The calls of one function. Each finds the function's surroundings as the first one did."""

    def __init__(self, call: Call, x: np.ndarray, new_recorder: type[Recorder]) -> None:
        self.new_recorder = new_recorder
        fixed = [value for a, value in zip(call.signature.arguments, call.args, strict=True) if a.buffer is None]
        self.surroundings = Surroundings(call.f, fixed)
        self.call, self.x = replace(call, with_stand_ins=with_stand_ins(call.f, self.surroundings)), x
        self.before = self.surroundings.save()

    def by_cost(self) -> Function | TracedFunction:
        large_step = max(LARGE_STEP, _LARGE_STEP_PER_VARIABLE * self.x.size)
        trace, failure = None, None
        with contextlib.suppress(PrefersArrays):
            trace = self.trace_items(large_step if self.surroundings.can_be_put_back else math.inf)
            if not trace.recorder.has_long_sum_in_curve():
                return self.on_tape(trace)
        after = self.surroundings.save() if trace else self.before
        try:
            if function := self.on_arrays(is_needed=False):
                return function
        except SchuradError as error:
            failure = error
        self.surroundings.put_back(after)
        with contextlib.suppress(PrefersArrays):
            return self.on_tape(trace or self.trace_items(math.inf))
        if failure:
            raise failure
        function = self.on_arrays(is_needed=True)
        assert function is not None
        return function

    def on_tape(self, trace: TapeTrace) -> Function:
        self._check(trace, self.trace_items)
        program = Program(trace.recorder.tape, trace.outputs.ravel())
        origins = trace.recorder.origins() if isinstance(trace.recorder, LocatingRecorder) else None
        return Function(program, trace.shape, self.call.signature, original=self.call.f, origins=origins)

    def on_arrays(self, is_needed: bool) -> TracedFunction | None:
        """Return None if all of the function is cheaper on a tape, unless that cannot hold it."""
        self.surroundings.put_back(self.before)
        trace = trace_whole_arrays(self.call)
        dense, sparse = choose_routes(trace.function, is_needed)
        if dense is None:
            return None
        self._check(trace, lambda: trace_whole_arrays(self.call))
        return TracedFunction(trace.function, self.call.signature, dense, sparse, self.call.f, self.x.copy())

    def _check(self, trace: CheckableTrace, trace_again: Callable[[], CheckableTrace]) -> None:
        guard = Guard(self.call.f, self.call.on_numbers, trace_again, self.surroundings, self.before)
        guard.check(trace, self.call.buffers(self.x))

    def _run(self, large_step: float | None) -> tuple[Recorder, object]:
        """Trace the function. If it seems to need a real ndarray or Series, try again with arrays of objects."""
        recorder = self.new_recorder(large_step=large_step)
        try:
            return recorder, _call_on_tape(self.call, recorder, as_objects=False)
        except MemoryError:
            raise
        except Exception as error:
            if isinstance(error, NeedsObjects) or not isinstance(error, SchuradError):
                for as_objects in (False, True) if recorder.met_foreign else (True,):
                    self.surroundings.put_back(self.before)
                    retry = self.new_recorder(outranks_pandas=False)
                    retry.met_foreign = recorder.met_foreign
                    with contextlib.suppress(Exception):  # if this fails too, the first error is the more helpful one
                        return retry, _call_on_tape(self.call, retry, as_objects)
            raise explain_failure(error) from error

    def trace_items(self, large_step: float | None = None) -> TapeTrace:
        """With `large_step`, this may raise `PrefersArrays`."""
        try:
            with following_nan_to_num(self.surroundings):
                recorder, result = self._run(large_step)
            recorder.large_step, result = None, is_result(result)
            try:
                with no_warnings():  # of units that are stripped
                    outputs = recorder.array(result)
            except ValueError as error:
                raise SchuradError(f"The function must return one number or one array. {error}") from error
            recorder.require_room(outputs.size * MOVED)
            return TapeTrace(recorder, outputs.copy())
        except MemoryError as error:
            failure = explain_failure(error)
        raise failure  # outside the handler, so that the arrays in the frames of the MemoryError are freed


def read_callable(
    f: Callable[..., object], example: object, args: object, route: Route = "tape", with_origins: bool = False
) -> Function | TracedFunction:
    if example is None or isinstance(example, str):
        raise SchuradError("A Python function needs an example array for wrt, as in hessian(f, np.zeros(3)).")
    if not isinstance(args, tuple | list):
        raise SchuradError("args must be a tuple. For one argument, write args=(value,).")
    with no_warnings():  # of units that are stripped
        x = real_array(example, "The example array wrt")
    call = Call(f, example, args, Signature(x.shape, None, arguments_of(f, args)))
    reading = _Reading(call, x, LocatingRecorder if with_origins else Recorder)
    if route == "tape":
        function: Function | TracedFunction | None = reading.on_tape(reading.trace_items())
    else:
        function = reading.by_cost() if route == "cheaper" else reading.on_arrays(is_needed=True)
    assert function is not None
    return replace(function, signature=function.signature.after_tracing(args))

"""Read a Python function on NumPy arrays, by calling it on traced arrays. `tracing/` defines those arrays."""

from __future__ import annotations

import contextlib
import inspect
import math
import re
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.tracing.foreign import REMEDY, traced_like, with_numbers
from schurad.readers.tracing.guard import Guard, TracedCall
from schurad.readers.tracing.layout import in_order_of
from schurad.readers.tracing.memory import MOVED, SMALLER
from schurad.readers.tracing.nan_to_num import following_nan_to_num
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import GENERAL_REMEDY, ArrayValue, NeedsObjects, refusals
from schurad.readers.tracing.side_effects import LIBRARIES, Surroundings, no_warnings
from schurad.readers.tracing.values import is_foreign
from schurad.tape.function import Function
from schurad.tape.operations import INPUT
from schurad.tape.program import Program
from schurad.tape.signature import Argument, Buffers, Signature, real_array, snapshot, unused_name
from schurad.tape.tape import ARRAYS, SCALARS, VARIABLES

# NumPy's and SciPy's ways of saying that a function does not take an array of objects.
_ON_OBJECTS = r"dtype\('O'\)|[Oo]bject (arrays|dtype)|dtype object|loop of ufunc|not supported for the input types"
_AVOID_OBJECTS = (
    "np.array([...]) and np.asarray give an array of objects, which only some functions take. Build it with "
    "np.stack([...]) or np.array([...], like=x), and leave np.asarray out."
)
_SCIPY_REMEDIES = {
    "logsumexp": "Write np.logaddexp.reduce(x).",
    "softmax": "Write np.exp(x - np.logaddexp.reduce(x)).",
    "log_softmax": "Write x - np.logaddexp.reduce(x).",
}


def _argument_names(f: Callable[..., object], count: int) -> list[str]:
    """Name the `count` arguments after x as the function does, or else arg0, arg1, …. The names are all different."""
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    names = [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][1 : count + 1]
    unique = ["x"]
    for name in names + [f"arg{k}" for k in range(len(names), count)]:
        unique.append(unused_name(name, unique))
    return unique[1:]


def _arguments(f: Callable[..., object], args: Sequence[object]) -> tuple[Argument, ...]:
    """Give each float and float array in `args` a place in the buffers. Any other value is fixed from now on."""
    arguments: list[Argument] = []
    scalars = arrays = 0
    for name, value in zip(_argument_names(f, len(args)), args, strict=True):
        if not (isinstance(value, float | np.floating) or (isinstance(value, np.ndarray) and value.dtype.kind == "f")):
            arguments.append(Argument(name, value=snapshot(value)))
        elif shape := real_array(value, name).shape:
            arguments.append(Argument(name, shape, ARRAYS + arrays))
            arrays += 1
        else:
            arguments.append(Argument(name, (), SCALARS, scalars))
            scalars += 1
    return tuple(arguments)


def _explain_failure(error: BaseException) -> SchuradError:
    """Restate an error from tracing, with the line of the user's code and the library function that it called."""
    cause = error if isinstance(error, SchuradError) else error.__cause__ or error.__context__  # NumPy wraps some
    refused = isinstance(cause, SchuradError)
    message = str(cause) if refused else f"The function failed while it was traced, with {error!r}."
    if isinstance(error, MemoryError):
        message = f"Tracing the function ran out of memory. {SMALLER}"
    frames = list(traceback.walk_tb(error.__traceback__))
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in frames]
    user_frames = [k for k, module in enumerate(modules) if module.partition(".")[0] not in LIBRARIES]
    called = user_frames[-1] + 1 if user_frames else modules.count(__name__)  # the first frame inside a library
    while called + 1 < len(frames) and "._lib." in modules[called]:  # skip SciPy's decorators
        called += 1
    library = modules[called].partition(".")[0] if called < len(frames) else ""
    if library == "scipy" and not modules[called].startswith("scipy.sparse._"):
        name = frames[called][0].f_code.co_name
        remedy = _SCIPY_REMEDIES.get(name, GENERAL_REMEDY)
        reason = message.split(". ")[0].partition(":")[0].removesuffix(".")
        message = f"{modules[called].partition('._')[0]}.{name} cannot be traced. {remedy}\n  Within it: {reason}."
    elif library in set(LIBRARIES) - {"schurad", "numpy", "scipy"} and REMEDY not in message:
        message = f"{message} It arose within {library}. {REMEDY}"
    elif re.search(_ON_OBJECTS, message) or (library == "numpy" and "cannot branch" in message):
        message = f"{message} {_AVOID_OBJECTS}"
    if not user_frames:
        return SchuradError(message)
    place = traceback.extract_tb(error.__traceback__)[user_frames[-1]]
    line = f":\n    {place.line}" if place.line else ""
    return SchuradError(f"{message}\n  In {place.name}, at {place.filename}, line {place.lineno}{line}")


@dataclass(frozen=True)
class _Call:
    """The call f(example, *args), which can be made on traced arrays or on plain numbers."""

    f: Callable[..., object]
    example: object
    args: Sequence[object]
    signature: Signature

    def _with_inputs(self, make: Callable[[object, int, np.ndarray], ArrayValue]) -> object:
        """Call f. Its x and its parameters come from `make(the user's value, the buffer, the places in the buffer)`."""
        inputs, x = [], Argument("x", self.signature.shape, VARIABLES)
        for a, value in zip((x, *self.signature.arguments), (self.example, *self.args), strict=True):
            places = np.arange(a.offset, a.offset + math.prod(a.shape)).reshape(a.shape)
            inputs.append(value if a.buffer is None else make(value, a.buffer, places))
        return self.f(*inputs)

    def on_numbers(self, buffers: Buffers) -> object:
        def numbers(model: object, buffer: int, places: np.ndarray) -> ArrayValue:
            items = np.empty_like(model if isinstance(model, np.ndarray) else places, float, subok=False)
            items[...] = buffers[buffer][places]
            return with_numbers(model, items) if is_foreign(model) else items if items.ndim else items[()]

        return self._with_inputs(numbers)

    def traced(self, recorder: Recorder, as_objects: bool) -> object:
        """Call f on traced arrays, or on NumPy's own arrays of traced scalars."""

        def inputs(model: object, buffer: int, places: np.ndarray) -> ArrayValue:
            nodes = recorder.append(INPUT, buffer, places)
            value = recorder.wrap(in_order_of(model, nodes) if isinstance(model, np.ndarray) else nodes)
            if as_objects and nodes.ndim:
                recorder.met_foreign |= is_foreign(model)
                return with_numbers(model, np.array(value)) if is_foreign(model) else np.array(value)
            return traced_like(recorder, model, value) if is_foreign(model) else value

        refused: list[SchuradError] = []
        token = refusals.set(refused)
        try:
            result = self._with_inputs(inputs)
        finally:
            refusals.reset(token)
        if refused:
            refused[0].args = (f"{refused[0]} The function caught this error, and went on as it would not on numbers.",)
            raise refused[0]
        return result


def _run(call: _Call, surroundings: Surroundings, before: list[object]) -> tuple[Recorder, object]:
    """Trace the function. If it seems to need a real ndarray or Series, try again with arrays of objects."""
    recorder = Recorder()
    try:
        return recorder, call.traced(recorder, as_objects=False)
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, NeedsObjects) or not isinstance(error, SchuradError):
            for as_objects in (False, True) if recorder.met_foreign else (True,):
                surroundings.put_back(before)
                retry = Recorder(outranks_pandas=False)
                retry.met_foreign = recorder.met_foreign
                with contextlib.suppress(Exception):  # if this fails too, the first error is the more helpful one
                    return retry, call.traced(retry, as_objects)
        raise _explain_failure(error) from error


def _trace(call: _Call, surroundings: Surroundings, before: list[object]) -> TracedCall:
    try:
        with following_nan_to_num(surroundings):
            recorder, result = _run(call, surroundings, before)
        if result is None:
            raise SchuradError("The function returned None. It must return a number or an array.")
        try:
            with no_warnings():  # of units that are stripped
                outputs = recorder.array(result)
        except ValueError as error:
            raise SchuradError(f"The function must return one number or one array. {error}") from error
        recorder.require_room(outputs.size * MOVED)
        return TracedCall(recorder, outputs.copy())
    except MemoryError as error:
        failure = _explain_failure(error)
    raise failure  # outside the handler, so that the arrays in the frames of the MemoryError are freed


def _buffers(call: _Call, x: np.ndarray) -> Buffers:
    """Return the numbers of the example and the parameters, flat."""
    pairs = list(zip(call.signature.arguments, call.args, strict=True))
    arrays = {a.buffer: real_array(value, a.name).ravel() for a, value in pairs if a.buffer not in (None, SCALARS)}
    scalars = np.array([real_array(value, a.name) for a, value in pairs if a.buffer == SCALARS], float)
    return {VARIABLES: x.ravel(), SCALARS: scalars, **arrays}


def read_callable(f: Callable[..., object], example: object, args: object) -> Function:
    if example is None or isinstance(example, str):
        raise SchuradError("A Python function needs an example array for wrt, as in hessian(f, np.zeros(3)).")
    if not isinstance(args, tuple | list):
        raise SchuradError("args must be a tuple. For one argument, write args=(value,).")
    with no_warnings():  # of units that are stripped
        x = real_array(example, "The example array wrt")
    call = _Call(f, example, args, Signature(x.shape, None, _arguments(f, args)))
    fixed = [value for a, value in zip(call.signature.arguments, args, strict=True) if a.buffer is None]
    surroundings = Surroundings(f, fixed)
    before = surroundings.save()
    trace = _trace(call, surroundings, before)
    guard = Guard(f, call.on_numbers, lambda: _trace(call, surroundings, before), surroundings, before)
    guard.check(trace, _buffers(call, x))
    program = Program(trace.recorder.tape, trace.outputs.ravel())
    return Function(program, trace.outputs.shape, call.signature, original=f)

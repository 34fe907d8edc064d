"""Read a Python function on NumPy arrays, by calling it once on traced arrays. `tracing/` defines those arrays."""

from __future__ import annotations

import contextlib
import inspect
import math
import re
import traceback
from collections.abc import Callable, Sequence

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import GENERAL_REMEDY, ArrayValue, NeedsObjects, refusals
from schurad.tape.function import Function
from schurad.tape.operations import INPUT
from schurad.tape.program import Program
from schurad.tape.signature import Argument, Signature, real_array, snapshot, unused_name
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
    frames = list(traceback.walk_tb(error.__traceback__))
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in frames]
    user_frames = [
        k for k, module in enumerate(modules) if module.partition(".")[0] not in ("schurad", "numpy", "scipy")
    ]
    called = user_frames[-1] + 1 if user_frames else modules.count(__name__)  # the first frame inside a library
    while called + 1 < len(frames) and "._lib." in modules[called]:  # skip SciPy's decorators
        called += 1
    library = modules[called].partition(".")[0] if called < len(frames) else ""
    if library == "scipy" and not modules[called].startswith("scipy.sparse._"):
        name = frames[called][0].f_code.co_name
        remedy = _SCIPY_REMEDIES.get(name, GENERAL_REMEDY)
        reason = message.split(". ")[0].partition(":")[0].removesuffix(".")
        message = f"{modules[called].partition('._')[0]}.{name} cannot be traced. {remedy}\n  Within it: {reason}."
    elif re.search(_ON_OBJECTS, message) or (library == "numpy" and "cannot branch" in message):
        message = f"{message} {_AVOID_OBJECTS}"
    if not user_frames:
        return SchuradError(message)
    place = traceback.extract_tb(error.__traceback__)[user_frames[-1]]
    line = f":\n    {place.line}" if place.line else ""
    return SchuradError(f"{message}\n  In {place.name}, at {place.filename}, line {place.lineno}{line}")


def _run(
    f: Callable[..., object], signature: Signature, args: Sequence[object], as_objects: bool
) -> tuple[Recorder, object]:
    """Call f on traced arrays, or on NumPy's own arrays of traced scalars."""
    recorder = Recorder()

    def inputs(buffer: int, start: int, shape: tuple[int, ...]) -> ArrayValue:
        value = recorder.wrap(recorder.tape.append(INPUT, buffer, start + np.arange(math.prod(shape))).reshape(shape))
        return np.array(value) if as_objects and shape else value

    x = inputs(VARIABLES, 0, signature.shape)
    traced = [
        value if a.buffer is None else inputs(a.buffer, a.offset, a.shape)
        for a, value in zip(signature.arguments, args, strict=True)
    ]
    refused: list[SchuradError] = []
    token = refusals.set(refused)
    try:
        result = f(x, *traced)
    finally:
        refusals.reset(token)
    if refused:
        refused[0].args = (f"{refused[0]} The function caught this error, and went on as it would not on numbers.",)
        raise refused[0]
    return recorder, result


def _trace(f: Callable[..., object], signature: Signature, args: Sequence[object]) -> tuple[Recorder, object]:
    """Run the function. If it seems to need a real ndarray, run it again on arrays of objects, which is slower."""
    try:
        return _run(f, signature, args, as_objects=False)
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, NeedsObjects) or not isinstance(error, SchuradError):
            with contextlib.suppress(Exception):  # if this fails too, the first error is the more helpful one
                return _run(f, signature, args, as_objects=True)
        raise _explain_failure(error) from error


def read_callable(f: Callable[..., object], example: object, args: object) -> Function:
    if example is None or isinstance(example, str):
        raise SchuradError("A Python function needs an example array for wrt, as in hessian(f, np.zeros(3)).")
    if not isinstance(args, tuple | list):
        raise SchuradError("args must be a tuple. For one argument, write args=(value,).")
    signature = Signature(real_array(example, "The example array wrt").shape, None, _arguments(f, args))
    recorder, result = _trace(f, signature, args)
    if result is None:
        raise SchuradError("The function returned None. It must return a number or an array.")
    try:
        outputs = recorder.array(result)
    except ValueError as error:
        raise SchuradError(f"The function must return one number or one array. {error}") from error
    return Function(Program(recorder.tape, outputs.flatten()), outputs.shape, signature, original=f)

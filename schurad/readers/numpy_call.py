"""Calling the user's Python function, on traced arrays or on numbers, and explaining why a traced call has failed."""

from __future__ import annotations

import inspect
import math
import re
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.tracing.foreign import REMEDY, with_numbers
from schurad.readers.tracing.memory import SMALLER
from schurad.readers.tracing.registry import GENERAL_REMEDY, ArrayValue, refusals
from schurad.readers.tracing.side_effects import LIBRARIES
from schurad.readers.tracing.values import is_foreign
from schurad.tape.signature import Argument, Buffers, Signature, real_array, snapshot, unused_name
from schurad.tape.tape import ARRAYS, SCALARS, VARIABLES

# NumPy's and SciPy's ways of saying that a function does not take an array of objects.
_ON_OBJECTS = r"dtype\('O'\)|[Oo]bject (arrays|dtype)|dtype object|loop of ufunc|not supported for the input types"
_AVOID_OBJECTS = (
    "np.array([...]) and np.asarray give an array of objects, which only some functions take. Build it with "
    "np.stack([...]) or np.array([...], like=x), and leave np.asarray out."
)
_OWN_MODULES = "schurad.readers.numpy_"  # those that call the function
_SCIPY_REMEDIES = {
    "logsumexp": "Write np.logaddexp.reduce(x).",
    "softmax": "Write np.exp(x - np.logaddexp.reduce(x)).",
    "log_softmax": "Write x - np.logaddexp.reduce(x).",
}


def _positional_names(f: Callable[..., object]) -> list[str]:
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    return [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def first_parameter(f: Callable[..., object]) -> str:
    return next(iter(_positional_names(f)), "x")


def _argument_names(f: Callable[..., object], count: int) -> list[str]:
    """Name the `count` arguments after x as the function does, or else arg0, arg1, …. The names are all different."""
    names = _positional_names(f)[1 : count + 1]
    unique = ["x"]
    for name in names + [f"arg{k}" for k in range(len(names), count)]:
        unique.append(unused_name(name, unique))
    return unique[1:]


def arguments_of(f: Callable[..., object], args: Sequence[object]) -> tuple[Argument, ...]:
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


def explain_failure(error: BaseException) -> SchuradError:
    """Restate an error from tracing, with the line of the user's code and the library function that it called."""
    cause = error if isinstance(error, SchuradError) else error.__cause__ or error.__context__  # NumPy wraps some
    refused = isinstance(cause, SchuradError)
    message = str(cause) if refused else f"The function failed while it was traced, with {error!r}."
    if isinstance(error, MemoryError):
        message = f"Tracing the function ran out of memory. {SMALLER}"
    frames = list(traceback.walk_tb(error.__traceback__))
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in frames]
    user_frames = [k for k, module in enumerate(modules) if module.partition(".")[0] not in LIBRARIES]
    called = (
        user_frames[-1] + 1 if user_frames else sum(m.startswith(_OWN_MODULES) for m in modules)
    )  # the first frame inside a library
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


def is_result(result: object) -> object:
    if result is None:
        raise SchuradError("The function returned None. It must return a number or an array.")
    return result


InputMaker = Callable[[object, Argument], ArrayValue]  # takes the user's value, and says what f gets in its place


@dataclass(frozen=True)
class Call:
    """The call f(example, *args), which can be made on traced arrays or on plain numbers."""

    f: Callable[..., object]
    example: object
    args: Sequence[object]
    signature: Signature
    with_stand_ins: Callable[..., object] | None = None  # what is traced in the place of f

    def _with_inputs(self, f: Callable[..., object], make: InputMaker) -> object:
        arguments = Argument("x", self.signature.shape, VARIABLES), *self.signature.arguments
        pairs = zip(arguments, (self.example, *self.args), strict=True)
        return f(*[value if a.buffer is None else make(value, a) for a, value in pairs])

    def buffers(self, x: np.ndarray) -> Buffers:
        """Return the numbers of the example and the parameters, flat."""
        pairs = list(zip(self.signature.arguments, self.args, strict=True))
        arrays = {a.buffer: real_array(value, a.name).ravel() for a, value in pairs if a.buffer not in (None, SCALARS)}
        scalars = np.array([real_array(value, a.name) for a, value in pairs if a.buffer == SCALARS], float)
        return {VARIABLES: x.ravel(), SCALARS: scalars, **arrays}

    def on_numbers(self, buffers: Buffers) -> object:
        def numbers(model: object, a: Argument) -> ArrayValue:
            items = np.empty_like(model, float, subok=False) if isinstance(model, np.ndarray) else np.empty(a.shape)
            items[...] = buffers[a.buffer or 0][a.offset : a.offset + math.prod(a.shape)].reshape(a.shape)
            return with_numbers(model, items) if is_foreign(model) else items if items.ndim else items[()]

        return self._with_inputs(self.f, numbers)

    def traced(self, make: InputMaker) -> object:
        """Call f on traced values. An error of the tracer's is raised even if the function has caught it."""
        refused: list[BaseException] = []
        token = refusals.set(refused)
        try:
            result = self._with_inputs(self.with_stand_ins or self.f, make)
        finally:
            refusals.reset(token)
        if refused:
            refused[0].args = (f"{refused[0]} The function caught this error, and went on as it would not on numbers.",)
            raise refused[0]
        return result

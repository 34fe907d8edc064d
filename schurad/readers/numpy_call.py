"""Calling the user's Python function, on traced arrays or on numbers."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.tracing.failures import FunctionRaises, explain_failure, is_own_error
from schurad.readers.tracing.following import Follower, followed, following
from schurad.readers.tracing.foreign import with_numbers
from schurad.readers.tracing.leftovers import Leftovers
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import ArrayValue, refusals
from schurad.readers.tracing.side_effects import no_warnings
from schurad.readers.tracing.values import is_foreign
from schurad.tape.signature import Argument, Buffers, Signature, real_array, snapshot, unused_name
from schurad.tape.tape import ARRAYS, SCALARS, VARIABLES

Outputs = TypeVar("Outputs")
InputMaker = Callable[[object, Argument], ArrayValue]  # takes the user's value, and says what f gets in its place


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


def _arguments_of(f: Callable[..., object], args: Sequence[object]) -> tuple[Argument, ...]:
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


def _parts_of(example: Mapping[Any, object]) -> tuple[tuple[str, tuple[int, ...]], ...]:
    if not example or not all(isinstance(name, str) for name in example):
        raise SchuradError('A mapping in wrt has a name for each array of variables, as in {"W": W0, "b": b0}.')
    return tuple((name, real_array(array, f"The example of {name}").shape) for name, array in example.items())


@dataclass(frozen=True)
class Manner:
    """A way of tracing. The default is tried first."""

    is_followed: bool = True  # see `tracing/following.py`
    outranks_pandas: bool = True  # see the `Recorder`
    as_objects: bool = False  # whether f gets NumPy's own arrays, of traced scalars
    fixes_parameters: bool = False  # whether f gets plain numbers for them, so that each new value is a new path


@dataclass(frozen=True)
class Call:
    """The call f(example, *args), which can be made on traced arrays or on plain numbers."""

    f: Callable[..., object]
    example: object
    args: Sequence[object]
    signature: Signature

    @staticmethod
    def of(f: Callable[..., object], example: object, args: object) -> tuple[Call, Buffers]:
        """Check what the user has passed. Also return the numbers of the example and the parameters, flat."""
        if example is None or isinstance(example, str):
            raise SchuradError("A Python function needs an example array for wrt, as in hessian(f, np.zeros(3)).")
        if not isinstance(args, tuple | list):
            raise SchuradError("args must be a tuple. For one argument, write args=(value,).")
        arguments = _arguments_of(f, args)
        with no_warnings():  # of units that are stripped
            if isinstance(example, Mapping):
                parts = _parts_of(example)
                signature = Signature((sum(math.prod(shape) for _, shape in parts),), None, arguments, parts=parts)
                example = x = signature.point(example, "wrt")
            else:
                x = real_array(example, "The example array wrt")
                signature = Signature(x.shape, None, arguments)
        pairs = list(zip(arguments, args, strict=True))
        arrays = {a.buffer: real_array(value, a.name).ravel() for a, value in pairs if a.buffer and a.buffer != SCALARS}
        scalars = np.array([real_array(value, a.name) for a, value in pairs if a.buffer == SCALARS], float)
        return Call(f, example, args, signature), {VARIABLES: x.ravel(), SCALARS: scalars, **arrays}

    @property
    def fixed_arguments(self) -> list[object]:
        return [value for a, value in zip(self.signature.arguments, self.args, strict=True) if a.buffer is None]

    def _with_inputs(self, f: Callable[..., object], make: InputMaker) -> object:
        x = make(self.example, Argument("x", self.signature.shape, VARIABLES))
        pairs = zip(self.signature.arguments, self.args, strict=True)
        args = [value if a.buffer is None else make(value, a) for a, value in pairs]
        return f(self.signature.as_given(x) if self.signature.parts else x, *args)

    def on_numbers(self, buffers: Buffers) -> object:
        return self._with_inputs(self.f, lambda model, argument: _numbers(model, argument, buffers))

    def traced(
        self,
        recorder: Recorder,
        manner: Manner,
        leftovers: Leftovers,
        make: InputMaker,
        outputs_of: Callable[[object], Outputs],
    ) -> Outputs:
        """Call f on traced values. An error of the tracer's is raised even if the function has caught it."""

        def traced_input(model: object, argument: Argument) -> ArrayValue:
            if not manner.fixes_parameters or argument.buffer == VARIABLES:
                return make(model, argument)
            recorder.decide(make(None, argument), np.asarray)
            return _numbers(model, argument, recorder.course.point)

        refused: list[BaseException] = []
        token, follower = refusals.set(refused), Follower(recorder, leftovers) if manner.is_followed else None
        try:
            with following(follower):
                result = self._with_inputs(followed(self.f), traced_input)
                if refused and isinstance(refused[0], SchuradError):
                    caught = "The function caught this error, and went on as it would not on numbers."
                    refused[0].args = (f"{refused[0]} {caught}",)
                if refused:
                    raise refused[0]
                if result is None:
                    raise SchuradError("The function returned None. It must return a number or an array.")
                recorder.course.outputs = outputs = outputs_of(follower.twins.within(result) if follower else result)
                return outputs
        except MemoryError:
            raise
        except Exception as error:
            if refused or not recorder.course.steps or not is_own_error(error):
                raise explain_failure(error) from error
            raised = explain_failure(error, FunctionRaises)
            vars(raised)["recorder"] = recorder
            raise raised from error
        finally:
            refusals.reset(token)
            recorder.course.close()
            leftovers.take_back()


def _numbers(model: object, argument: Argument, buffers: Buffers) -> ArrayValue:
    """Return a copy of an argument's numbers, in an array like the user's own."""
    items = np.empty_like(model, float, subok=False) if isinstance(model, np.ndarray) else np.empty(argument.shape)
    items[...] = buffers[argument.buffer or VARIABLES][argument.offset :][: items.size].reshape(items.shape)
    return with_numbers(model, items) if is_foreign(model) else items if items.ndim else items[()]

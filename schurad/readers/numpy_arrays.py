"""Read a Python function into an array graph, by calling it on whole traced arrays. See `tracing/whole/`."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace

from schurad.arrays.function import ArrayFunction
from schurad.arrays.graph import named_input
from schurad.arrays.nodes import Node, below
from schurad.arrays.rearrange import fixed_shape, lengths_of, reshaped
from schurad.errors import SchuradError
from schurad.readers.numpy_call import Call, Manner, first_parameter
from schurad.readers.tracing.course import Course
from schurad.readers.tracing.foreign import REMEDY
from schurad.readers.tracing.leftovers import Leftovers
from schurad.readers.tracing.registry import ArrayValue
from schurad.readers.tracing.values import is_foreign
from schurad.readers.tracing.whole.constants import Constants
from schurad.readers.tracing.whole.recorder import ArrayRecorder
from schurad.readers.tracing.whole.trace import WholeTrace
from schurad.readers.write_out import write_out
from schurad.set_up import setting_up
from schurad.tape.function import Function
from schurad.tape.signature import Argument, Signature, unused_name
from schurad.tape.tape import VARIABLES


@dataclass(frozen=True, eq=False)
class TracedFunction:
    """A Python function as an array graph. It is the sum of a `dense` part and, perhaps, a `sparse` one for a tape."""

    arrays: ArrayFunction
    signature: Signature
    dense: Node
    sparse: Node | None = None
    original: Callable[..., object] | None = None
    example: object = None  # at which the original is traced again, for arguments of another length

    @property
    def shape(self) -> tuple[int, ...]:
        return lengths_of(self.arrays.root)

    def as_scalar(self) -> TracedFunction:
        """Return the function, whose result has one item, without the axes of that result."""
        if not self.shape:
            return self
        root = reshaped(self.arrays.root, ())
        return replace(self, arrays=replace(self.arrays, root=root), dense=root)

    def on_tape(self, root: Node | None = None) -> Function:
        """Write the function, or this part of it, out entry by entry."""
        with setting_up("writing out"):
            written = write_out(replace(self.arrays, root=root or self.arrays.root), {}, self.signature)
        return replace(written, original=self.original)


def _names_of_values(f: Callable[..., object]) -> dict[int, str]:
    """Return the names by which the function knows what it closes over, by the id of each value."""
    with contextlib.suppress(TypeError, ValueError):
        found = inspect.getclosurevars(f)
        return {id(value): name for name, value in {**found.globals, **found.nonlocals}.items()}
    return {}


def trace_whole_arrays(call: Call, course: Course, manner: Manner, leftovers: Leftovers) -> WholeTrace:
    signature = call.signature
    taken = [argument.name for argument in signature.arguments]
    name = unused_name(first_parameter(call.f), taken)
    recorder = ArrayRecorder(course, Constants(_names_of_values(call.f), [name, *taken]))
    variable = named_input(name, fixed_shape(signature.shape if len(signature.shape) < 3 else (signature.size,)))
    parameters = {a: named_input(a.name, fixed_shape(a.shape)) for a in signature.arguments if a.buffer is not None}
    recorder.inputs |= {variable: (VARIABLES, 0)} | {v: (a.buffer or 0, a.offset) for a, v in parameters.items()}

    def traced_input(model: object, argument: Argument) -> ArrayValue:
        if is_foreign(model) or 0 in argument.shape:
            raise SchuradError(REMEDY if is_foreign(model) else f"{argument.name} has no items.")
        v = reshaped(variable, signature.shape) if argument.buffer == VARIABLES else parameters[argument]
        return recorder.wrap(v)

    root = call.traced(recorder, manner, leftovers, traced_input, recorder.nodes)
    used = {v.data for v in below([root]) if v.kind in ("input", "sparse")}
    constants = {name: value for name, value in recorder.constants.values.items() if name in used}
    function = ArrayFunction(root, (variable,), tuple(recorder.inputs)[1:], (), constants=constants)
    return WholeTrace(function, signature.with_computed(course.sizes), recorder.rounding, course)

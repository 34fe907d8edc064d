"""Functions that act item by item, run on plain numbers, and come with their derivative.

At a point, the operand a has the value a₀, and the function f is computed there. What is traced is

    f(a₀) + δ ∫₀¹ f′(a₀ + tδ) dt,      δ = a − a₀,

in which a₀ and f(a₀) are parameters. A Gauss rule with m nodes for the integral makes its derivatives at a₀ right up to
the degree 2m. They need those of f′ to one degree less, so a chain of primitives may go on for ever.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.tracing.course import Calculation
from schurad.readers.tracing.following import followed, following
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import ArrayValue, refusal
from schurad.readers.tracing.side_effects import no_warnings
from schurad.readers.tracing.values import Traced, holds_traced

Partial = Callable[..., object] | None


def primitive(*, derivative: Partial | Sequence[Partial]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a decorator that gives a function its derivative, so that the function itself need not be traced.

    The function must act item by item. It runs on plain numbers, once for each point.

    Parameters
    ----------
    derivative : callable, or a tuple of them
        The derivative, which takes the function's own arguments. It is traceable, or a primitive itself. For a function
        of several arguments, give a partial derivative for each, or None for one that never depends on the variables.

    Returns
    -------
    callable
        The decorator. Outside a trace, the function that it returns does what the original does.

    Examples
    --------
    >>> from scipy.special import sici
    >>> @sa.primitive(derivative=lambda x: np.sin(x) / x)
    ... def sine_integral(x):
    ...     return sici(x)[0]
    >>> sa.hessian(lambda x: sine_integral(x).sum(), np.ones(1)).dense([np.pi]).round(4)
    array([[-0.3183]])
    """
    partials: list[Any] = list(derivative) if isinstance(derivative, tuple | list) else [derivative]
    if not all(partial is None or callable(partial) for partial in partials):
        raise SchuradError(f"derivative must be a function, or one for each argument, not {derivative!r:.60}.")

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def with_derivative(*arguments: ArrayValue, **options: Any) -> ArrayValue:
            if not holds_traced([arguments, options]):
                return function(*arguments, **options)
            name = getattr(function, "__name__", "The primitive")
            if holds_traced(options):
                raise refusal(f"{name} has a traced value among its keyword arguments. Pass it by position.")
            _recorder_in(arguments).course.calls_primitive = True
            _require_item_by_item(name, functools.partial(function, **options), arguments)
            bound = [g and functools.partial(followed(g), **options) for g in partials]
            return apply_primitive(name, functools.partial(function, **options), bound, *arguments)

        return with_derivative

    return decorate


def _require_item_by_item(name: str, function: Callable[..., object], arguments: Sequence[Any]) -> None:
    """Move one item of the largest operand. That must not move the other items of the result."""
    recorder, operands, with_operands = split_arguments(arguments)
    assert recorder
    k = max(range(len(operands)), key=lambda k: operands[k].size)
    if operands[k].size < 2:
        return
    numbers = [np.array(recorder.course.here.of(recorder.nodes(operand))) for operand in operands]
    calculation, middle = on_numbers(lambda *given: function(*with_operands(given)), name), operands[k].size // 3
    [before] = calculation(*(array.copy()[()] for array in numbers))
    numbers[k].flat[middle] *= 1 - 1e-3
    try:
        with no_warnings():
            change = abs(calculation(*(array[()] for array in numbers))[0] - before)
    except (ArithmeticError, AssertionError, ValueError):  # the item has left the function's domain
        return
    if change.shape == operands[k].shape:
        if (np.delete(change, middle) > 0.01 * change.flat[middle] + 1e-6 * abs(before).max()).any():
            raise refusal(f"A primitive acts item by item, but {name} mixes its items. Use sa.implicit, or trace it.")


def _recorder_in(value: Any) -> Any:
    while not isinstance(value, Traced):
        value = next(filter(holds_traced, value.values() if type(value) is dict else getattr(value, "flat", value)))
    return value.recorder


def split_arguments(
    arguments: Sequence[Any],
) -> tuple[Recorder | None, list[ArrayValue], Callable[[Sequence[Any]], list[Any]]]:
    """Return the recorder, the traced arguments, and a function that puts other values in their places."""
    places = [k for k, value in enumerate(arguments) if holds_traced(value)]
    # The user's code may write to its plain arrays afterwards.
    fixed = [value.copy() if type(value) is np.ndarray else value for value in arguments]

    def with_operands(operands: Sequence[Any]) -> list[Any]:
        given = dict(zip(places, operands, strict=True))
        return [given.get(k, value) for k, value in enumerate(fixed)]

    recorder = _recorder_in(arguments) if places else None
    return recorder, [recorder.real(arguments[k]) for k in places] if recorder else [], with_operands


def on_numbers(function: Callable[..., object], name: str) -> Calculation:
    """Return the function as a calculation with one result, which is checked."""

    def calculation(*numbers: np.ndarray) -> list[np.ndarray]:
        with following(None):
            result = function(*numbers)
        if holds_traced(result):
            raise refusal(f"{name} runs on plain numbers, but uses a traced value. Pass that value as an argument.")
        if np.asarray(result).dtype.kind not in "biuf":
            raise refusal(f"{name} must return a real number or an array of them, not {result!r:.60}.")
        return [np.asarray(result, float)]

    return calculation


def apply_primitive(
    name: str, function: Callable[..., object], partials: Sequence[Partial], *arguments: Any
) -> ArrayValue:
    """Trace a call of a primitive. Its partials may call it in turn, on plain numbers too."""
    recorder, operands, with_operands = split_arguments(arguments)
    if recorder is None:
        return function(*arguments)

    def computed(function: Callable[..., object], label: str) -> ArrayValue:
        return recorder.compute(on_numbers(lambda *numbers: function(*with_operands(numbers)), label), *operands)[0]

    value, degree = computed(function, name), recorder.course.degree
    if not all(_is_broadcast(operand.shape, value.shape) for operand in operands):
        shapes = ", ".join(str(operand.shape) for operand in operands)
        raise refusal(f"A primitive acts item by item, but {name} gives the shape {value.shape} for {shapes}.")
    places = [k for k, argument in enumerate(arguments) if holds_traced(argument)]
    slopes = {}
    for j, k in enumerate(places if degree else ()):
        partial = partials[k] if k < len(partials) else None
        if (partial and len(places) == 1) or recorder.varies(operands[j]):  # the test is slow in a long loop
            if partial is None:
                raise refusal(f"{name} has no derivative in argument {k + 1} of {len(arguments)}, which depends on x.")
            slopes[j] = partial
    if not slopes:
        return value
    held = recorder.compute(lambda *numbers: numbers, *operands)
    changes = [operand - at_point for operand, at_point in zip(operands, held, strict=True)]
    if degree == 1:
        return value + sum(changes[j] * computed(g, f"The derivative of {name}") for j, g in slopes.items())
    recorder.course.degree -= 1
    try:
        for node, weight in zip(*np.polynomial.legendre.leggauss(math.ceil(degree / 2)), strict=True):
            between = [held[j] + (node + 1) / 2 * changes[j] if j in slopes else held[j] for j in range(len(held))]
            for j, g in slopes.items():
                value = value + weight / 2 * changes[j] * g(*with_operands([item.copy() for item in between]))
    finally:
        recorder.course.degree += 1
    return value


def _is_broadcast(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    return len(shape) <= len(to) and all(a in (1, b) for a, b in zip(shape[::-1], to[::-1], strict=False))

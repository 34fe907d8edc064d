"""Turning a derivative back into a function, so that it can be differentiated again.

The Hessian of a vector function is that of Σ wᵢ fᵢ, and reads the weights w from the buffer WEIGHTS. A further
derivative may need that buffer for weights of its own. So both functions here read w as an ordinary array parameter.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from schurad.errors import SchuradError
from schurad.native.kernels import view
from schurad.tape.function import Function
from schurad.tape.operations import INPUT
from schurad.tape.program import Program
from schurad.tape.tape import WEIGHTS

_MOST_OUTPUTS = 50_000_000


def weights_as_parameter(function: Function) -> Function:
    """Return the scalar function Σ wᵢ fᵢ. The weights are the first argument of the function's signature."""
    signature, function = function.signature, function.on(function.program.copy())
    weights, *others = signature.arguments
    total = function.program.weighted_sum(signature.buffer_count)
    arguments = (replace(weights, buffer=signature.buffer_count), *others)
    return replace(function, program=total, shape=(), signature=replace(signature, arguments=arguments), original=None)


def as_vector(function: Function, shape: tuple[int, ...], places: list[np.ndarray]) -> Function:
    """Return the function whose result is an array of this shape, with the outputs scattered into it and 0 elsewhere.

    Each array in `places` gives a flat index for every output, or -1 for none. There are several arrays if an output
    appears in several places, as an entry of a symmetric matrix does.
    """
    if math.prod(shape) > _MOST_OUTPUTS:
        raise SchuradError(f"A result of shape {shape} is too large to be a function. Use derivative(D, degree=k).")
    function = function.on(function.program.copy())
    tape = function.program.tape
    outputs = np.zeros(math.prod(shape) + 1, np.int32)  # the spare item at the end takes the index -1
    for place in places:
        outputs[place] = function.program.outputs
    weights = np.flatnonzero((view(tape.op)[: tape.size] == INPUT) & (view(tape.a)[: tape.size] == WEIGHTS))
    if len(weights):
        view(tape.a)[weights] = function.signature.arguments[0].buffer
    return replace(function, program=Program(tape, outputs[:-1]), shape=shape)

"""The stage before elimination: rewriting a function so that its derivative neither overflows nor is NaN needlessly."""

from __future__ import annotations

import numpy as np

from schurad.derive.request import Request
from schurad.native.kernels import view
from schurad.simplify.both_sides import average_both_sides
from schurad.simplify.fold_constants import fold_constants
from schurad.simplify.norms_at_zero import mask_norms_at_zero
from schurad.simplify.shift_exponentials import shift_exponentials
from schurad.simplify.stabilise import stabilise
from schurad.tape.function import Function
from schurad.tape.operations import ROUNDING_AID, SVD
from schurad.tape.program import Copy, Program
from schurad.tape.singular_values import with_rotations
from schurad.tape.tape import ZERO


def with_constants_folded(function: Function, request: Request) -> Function:
    """Apply the constants that change the function's form. This comes before the split, after which they are data."""
    if not (request.follows_rule and request.highest_degree) or request.finished is not None:
        return function
    return _rewritten(function, fold_constants(function.program))


def stable_copy(function: Function, request: Request) -> Function:
    """Copy the function, since later stages write onto its tape, and rewrite what would overflow or be singular.

    A listed order names the vertices of the graph as it is written, so under such an order nothing is rewritten.
    """
    if request.for_symbols or not request.follows_rule or request.degree:
        function = with_rotations(function)
    if not request.follows_rule:
        return function.on(function.program.copy())
    if request.for_symbols:
        return _with_identities(_rewritten(function, _without_rounding_aids(function.program)), request)
    return _with_safeguards(_with_identities(function, request), request)


def needs_safeguards(function: Function, request: Request) -> bool:
    """Say whether the function's derivative has another program for numbers than for symbols."""
    function = _with_identities(with_constants_folded(function, request), request)
    has_aids = len(_rounding_aids(function.program)) > 0
    return has_aids or function.program.has(SVD) or _with_safeguards(function, request) is not function


def needs_rewriting(function: Function, request: Request) -> bool:
    """Say whether the function's stable form differs from its graph as it is written."""
    stable = stable_copy(with_constants_folded(function, request), request)
    return stable.program.operations() != function.program.copy().operations()


def _with_identities(function: Function, request: Request) -> Function:
    copy = stabilise(function.program, keep_domain=not request.highest_degree)
    return function.on(copy or function.program.copy())


def _with_safeguards(function: Function, request: Request) -> Function:
    """Add the shifts, means and masks that only numbers need. They would make a closed form hard to read."""
    function = _rewritten(function, shift_exponentials(function.program))
    function = _rewritten(function, average_both_sides(function.program, request.highest_degree))
    return _rewritten(function, mask_norms_at_zero(function.program, request.highest_degree))


def _rounding_aids(program: Program) -> np.ndarray:
    return np.flatnonzero(view(program.tape.op)[: program.tape.size] == ROUNDING_AID)


def _without_rounding_aids(program: Program) -> Copy | None:
    aids = _rounding_aids(program)
    return program.copy(given=aids, images=np.full(len(aids), ZERO)) if len(aids) else None


def _rewritten(function: Function, copy: Copy | None) -> Function:
    return function if copy is None else function.on(copy)

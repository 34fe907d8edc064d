"""Algebra on programs: `stabilise.py` rewrites a function before elimination, and the rest its derivative after."""

from __future__ import annotations

from schurad.simplify.circuit import Circuit
from schurad.simplify.rewrites import anneal, sweep
from schurad.simplify.to_tape import to_tape
from schurad.tape.program import Program


def simplified(program: Program, function_nodes: int, rewrites: int = 0, seed: int = 0) -> Program:
    """Return a program with the same outputs and, usually, fewer operations.

    The first `function_nodes` nodes of the tape are the user's function, which stays as it is written. First comes
    annealing, with `rewrites` random rewrites, and then a sweep that makes every rewrite that gains at once.
    """
    circuit = Circuit(Program(program.tape.clone(), program.outputs), function_nodes)
    if rewrites:
        anneal(circuit, rewrites, seed)
    sweep(circuit)
    return to_tape(circuit, 300 if rewrites else 40)

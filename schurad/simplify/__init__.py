"""Algebra on programs, before and after elimination.

Before, five passes rewrite the function so that its derivative neither overflows nor is NaN: `fold_constants.py`,
`stabilise.py`, `shift_exponentials.py`, `both_sides.py` and `norms_at_zero.py`. After, `simplified` lowers the number
of operations of the derivative, with the help of all the other files. Read `circuit.py` first.
"""

from __future__ import annotations

from schurad.simplify.confirm import are_equal
from schurad.simplify.from_tape import from_tape
from schurad.simplify.rewrites import anneal, sweep
from schurad.simplify.to_tape import to_tape
from schurad.tape.program import Program


def simplified(
    program: Program, function_nodes: int, rewrites: int = 0, seed: int = 0, sign_trials: int = 40
) -> Program:
    """Return a program with the same outputs and, usually, fewer operations.

    The first `function_nodes` nodes of the tape are the user's function, which stays as it is written. Simulated
    annealing first tries `rewrites` random rewrites. Then a sweep makes every rewrite that saves an operation at once.
    `sign_trials` limits the search for fewer negations.
    If the result cannot be confirmed to equal the program, the program itself is returned.
    """
    circuit = from_tape(Program(program.tape.clone(), program.outputs), function_nodes)
    if rewrites:
        anneal(circuit, rewrites, seed)
    sweep(circuit)
    result = to_tape(circuit, sign_trials)
    return result if are_equal(program, result) else program

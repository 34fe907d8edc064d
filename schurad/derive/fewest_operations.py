"""What the orders "auto" and "best" give for a derivative."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from schurad.derive.anneal_order import annealed_order
from schurad.native.kernels import view
from schurad.orders.race import eliminate
from schurad.orders.rules import Order
from schurad.progress import report
from schurad.simplify.circuit import Circuit
from schurad.simplify.rewrites import Rewrite, anneal, sweep
from schurad.simplify.to_tape import to_tape
from schurad.system.eliminate import Eliminator
from schurad.system.linearise import Entries, Linearised
from schurad.tape.program import Program
from schurad.tape.tape import ZERO, Tape

_SWEEP_UP_TO, _ANNEAL_UP_TO = 3000, 30_000  # operations
# The search is measured in steps, not seconds, so that it gives the same program on every machine.
_PRODUCTS, _MOVES = 24_000_000, 16_000_000


@dataclass(frozen=True)
class Complement:
    """A Schur complement, as entries on a tape."""

    tape: Tape
    entries: Entries

    @staticmethod
    def of(finished: Eliminator) -> Complement:
        return Complement(finished.tape, finished.schur_complement())

    @property
    def program(self) -> Program:
        return Program(self.tape, self.entries.nodes)

    def operations(self) -> int:
        return self.program.operations().total()

    def shortened(self, primal: int, moves: int = 0, seed: int = 0) -> Complement:
        circuit = Circuit(Program(self.tape.clone(), self.entries.nodes), primal)
        if moves:
            anneal(circuit, moves, seed)
        sweep(circuit)
        program = to_tape(circuit, 300 if moves else 40)
        entries = replace(self.entries, nodes=program.outputs)[program.outputs != ZERO]
        return min(Complement(program.tape, entries), self, key=Complement.operations)


def complement(system: Linearised, order: Order) -> Complement:
    """Eliminate. Under "auto" and "best" the program is shortened too; any other order gives just its own products."""
    if not (isinstance(order, str) and order in ("auto", "best")):
        return Complement.of(eliminate(system, order, "operations"))
    finished = eliminate(system, "auto", "operations")
    plain, primal = Complement.of(finished), int(system.nodes.max(initial=0)) + 1
    if finished.multiplications > 10 * _ANNEAL_UP_TO or not (operations := plain.operations()):
        return plain
    found = [plain.shortened(primal) if operations <= _SWEEP_UP_TO else plain]
    if order == "best" and operations <= _ANNEAL_UP_TO:
        # A small program is searched many times over, and a large one a few times at length.
        rounds, pivots = max(3, min(24, 2000 // operations)), len(system.pivots)
        trials = min(_PRODUCTS // rounds // (finished.multiplications + pivots + 100), 20 * pivots**2)
        moves = min(_MOVES // rounds, 200 * operations**2)
        for seed in range(rounds):
            report("searching", seed, rounds)
            start = view(finished.order) if seed % 2 == 0 else system.pivots[:: -1 if seed % 4 == 1 else 1]
            cheapest = annealed_order(system, np.array(start), finished.multiplications, trials, Rewrite(0, seed))
            found.append(Complement.of(eliminate(system, cheapest, "operations")).shortened(primal, moves, seed))
    return min(found, key=Complement.operations)

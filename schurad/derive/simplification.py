"""The stage after elimination: under the orders "auto" and "best", lowering the number of operations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from schurad.derive.anneal_order import annealed_order
from schurad.derive.programs import DerivativeProgram
from schurad.derive.request import Request
from schurad.native.kernels import view
from schurad.orders.race import eliminate
from schurad.orders.rules import Order
from schurad.progress import report
from schurad.simplify import simplified
from schurad.system.eliminate import Eliminator
from schurad.system.linearise import Entries, Linearised
from schurad.tape.local_models import settled
from schurad.tape.program import Program
from schurad.tape.tape import ZERO, Tape

_SIMPLIFY_UP_TO, _SEARCH_UP_TO = 3000, 30_000  # operations
# The search is measured in steps, not seconds, so that it gives the same program on every machine.
SEARCH_PRODUCTS, SEARCH_REWRITES = 24_000_000, 16_000_000


@dataclass(frozen=True)
class SchurComplement:
    """The entries that an elimination leaves, as nodes of a tape."""

    tape: Tape
    entries: Entries

    @staticmethod
    def of(finished: Eliminator) -> SchurComplement:
        return SchurComplement(finished.tape, finished.schur_complement())

    @property
    def program(self) -> Program:
        return Program(self.tape, self.entries.nodes)

    def operations(self) -> int:
        return self.program.operations().total()

    def as_program(self, system: Linearised, offsets: np.ndarray, lines: dict[str, int]) -> DerivativeProgram:
        """Place the entries in the result, where input k of the system is the variable `offsets[k]`."""
        entries = self.entries
        rows = entries.rows if system.nonlinear_edges is None else offsets[entries.rows]
        return DerivativeProgram(self.tape, entries.nodes, rows, offsets[entries.columns], lines)

    def rewritten(self, system: Linearised, rewrites: int = 0, seed: int = 0) -> SchurComplement:
        """Apply algebra to the entries, unless that makes them dearer. The function's own nodes stay as written."""
        function_nodes = int(system.nodes.max(initial=0)) + 1
        program = simplified(self.program, function_nodes, rewrites, seed)
        entries = replace(self.entries, nodes=program.outputs)[program.outputs != ZERO]
        return min(SchurComplement(program.tape, entries), self, key=SchurComplement.operations)


def simplify(eliminations: list[Eliminator], order: Order) -> tuple[int, SchurComplement]:
    """Return the cheapest program that can be found for one of these equal results, and the number of that one.

    Only "auto" and "best" are simplified. Any other order gives exactly its own products, so that orders can be
    compared. Programs of more than 3,000 operations are not simplified, but "best" searches up to 30,000.
    """
    if not (isinstance(order, str) and order in ("auto", "best")) or eliminations[0].multiplications > 10 * _SEARCH_UP_TO:
        return 0, SchurComplement.of(eliminations[0])
    candidates = []
    for k, finished in enumerate(eliminations):
        plain = SchurComplement.of(finished)
        candidates.append((k, plain.rewritten(finished.system) if 0 < plain.operations() <= _SIMPLIFY_UP_TO else plain))
    k, cheapest = min(candidates, key=lambda candidate: candidate[1].operations())
    if order == "best" and 0 < (operations := cheapest.operations()) <= _SEARCH_UP_TO:
        cheapest = min([cheapest, *_search(eliminations[k], operations)], key=SchurComplement.operations)
    return k, cheapest


def at_fixed_values(program: DerivativeProgram, request: Request) -> DerivativeProgram:
    """Put the values of the fixed variables into a finished program. A matrix loses the entries that become 0."""
    copy = settled(program, request.fixed)
    lines = {name: int(copy.image[v]) for name, v in program.lines.items() if copy.image[v]}
    kept = copy.outputs != ZERO if request.kind in ("jacobian", "hessian") else slice(None)
    rows, columns = program.rows[kept], program.columns[kept]
    return replace(program, tape=copy.tape, outputs=copy.outputs[kept], rows=rows, columns=columns, lines=lines)


def _search(finished: Eliminator, operations: int) -> Iterator[SchurComplement]:
    """Yield the result of each round. A round anneals the pivot order, and then the algebra of the program."""
    system, pivots = finished.system, len(finished.system.pivots)
    rounds = max(3, min(24, 2000 // operations))  # many short rounds for a small program, a few long ones otherwise
    trials = min(SEARCH_PRODUCTS // rounds // (finished.multiplications + pivots + 100), 20 * pivots**2)
    rewrites = min(SEARCH_REWRITES // rounds, 200 * operations**2)
    starts = [view(finished.order), system.pivots[::-1], view(finished.order), system.pivots]
    for seed in range(rounds):
        report("searching", seed, rounds)
        order = annealed_order(system, starts[seed % len(starts)], finished.multiplications, trials, seed)
        yield SchurComplement.of(eliminate(system, order, "operations")).rewritten(system, rewrites, seed)

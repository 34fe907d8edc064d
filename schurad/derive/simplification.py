"""The stage after elimination: under the orders "auto" and "best", lowering the number of operations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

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
SEARCH_PRODUCTS, SEARCH_REWRITES = 12_000_000, 8_000_000
_SINE = 4  # further operations that a sine or a cosine counts for, where programs are compared
_LAST_ROUNDS = (2, 1, 0, 0)  # the place, among the results so far, of the one that each goes on from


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

    def rewritten(self, system: Linearised, rewrites: int = 0, seed: int = 0, sign_trials: int = 40) -> SchurComplement:
        """Apply algebra to the entries, unless that makes them dearer. The function's own nodes stay as written."""
        function_nodes = int(system.nodes.max(initial=0)) + 1
        program = simplified(self.program, function_nodes, rewrites, seed, sign_trials)
        entries = replace(self.entries, nodes=program.outputs)[program.outputs != ZERO]
        return min(SchurComplement(program.tape, entries), self, key=SchurComplement.operations)


class _Contender(NamedTuple):
    cost: int  # its operations, with the extra weight of sines and cosines
    form: int  # the number of the elimination that it comes from
    complement: SchurComplement

    @staticmethod
    def of(form: int, complement: SchurComplement) -> _Contender:
        """Identities may trade a few products for a sine, which takes far longer than a product does."""
        counts = complement.program.operations()
        return _Contender(counts.total() + _SINE * (counts["sin"] + counts["cos"]), form, complement)

    def promise(self) -> float:
        """Negations count for less, since a longer search removes many."""
        return self.cost - 0.7 * self.complement.program.operations()["neg"]


def simplify(eliminations: list[Eliminator], order: Order) -> tuple[int, SchurComplement]:
    """Return the cheapest program that can be found for one of these equal results, and the number of that one.

    Only "auto" and "best" are simplified. Any other order gives exactly its own products, so that orders can be
    compared. Programs of more than 3,000 operations are not simplified, but "best" searches up to 30,000.
    """
    if (
        not (isinstance(order, str) and order in ("auto", "best"))
        or eliminations[0].multiplications > 10 * _SEARCH_UP_TO
    ):
        return 0, SchurComplement.of(eliminations[0])
    candidates = []
    for k, finished in enumerate(eliminations):
        plain = SchurComplement.of(finished)
        is_short = 0 < plain.operations() <= _SIMPLIFY_UP_TO
        candidates.append(_Contender.of(k, plain.rewritten(finished.system) if is_short else plain))
    if order == "best" and 0 < (operations := min(c.complement.operations() for c in candidates)) <= _SEARCH_UP_TO:
        candidates += _search(eliminations, operations)
    return min(candidates, key=lambda contender: contender.cost)[1:]


def at_fixed_values(program: DerivativeProgram, request: Request) -> DerivativeProgram:
    """Put the values of the fixed variables into a finished program. A matrix loses the entries that become 0."""
    copy = settled(program, request.fixed)
    lines = {name: int(copy.image[v]) for name, v in program.lines.items() if copy.image[v]}
    kept = copy.outputs != ZERO if request.kind in ("jacobian", "hessian") else slice(None)
    rows, columns = program.rows[kept], program.columns[kept]
    return replace(program, tape=copy.tape, outputs=copy.outputs[kept], rows=rows, columns=columns, lines=lines)


def _search(eliminations: list[Eliminator], operations: int) -> Iterator[_Contender]:
    """Yield the results of many short rounds, and then of a few long ones that go on from the best so far.

    A short round anneals the pivot order of one form, and then the algebra of its program. The order matters more.
    """
    rounds = max(4, min(36, 12_000 // operations))
    rewrites, found = min(SEARCH_REWRITES // (2 * rounds), 50 * operations**2), []
    for seed in range(rounds):
        report("searching", seed, rounds + len(_LAST_ROUNDS))
        finished = eliminations[k := seed % len(eliminations)]
        system, pivots = finished.system, len(finished.system.pivots)
        trials = min(SEARCH_PRODUCTS // rounds // (finished.multiplications + pivots + 100), 5 * pivots**2)
        start = [system.pivots[::-1], system.pivots, view(finished.order)][seed // len(eliminations) % 3]
        order = annealed_order(system, start, finished.multiplications, trials, seed)
        found.append(
            _Contender.of(
                k, SchurComplement.of(eliminate(system, order, "operations")).rewritten(system, rewrites, seed, 0)
            )
        )
    for seed, rank in enumerate(_LAST_ROUNDS, rounds):
        report("searching", seed, rounds + len(_LAST_ROUNDS))
        found.sort(key=_Contender.promise)
        _, k, complement = found[rank]
        rewrites = min(SEARCH_REWRITES // (2 * len(_LAST_ROUNDS)), 200 * operations**2)
        found[rank] = _Contender.of(k, complement.rewritten(eliminations[k].system, rewrites, seed, 300))
    yield from found

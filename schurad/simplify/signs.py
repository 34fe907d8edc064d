"""Choosing where a circuit's negations go, so that few of them have to be computed.

In a circuit a sign costs nothing, but on a tape a negation is an operation. Many signs can be absorbed: a + (−b) is
a − b, and a literal takes either sign. Only (−a) + (−b), (−a) b, and a negated output or operand of an opaque node need
a negation, and one negation serves all who need it.

There is a choice, because a sum or product may be flipped: the tape then computes its negative, and its users see the
opposite sign. A local search looks for the flips that leave the fewest negations.
"""

from __future__ import annotations

import random
from collections import Counter

from schurad.simplify.circuit import OPAQUE, SUM, Circuit

OUTPUTS = -1  # a stand-in node whose operands are the circuit's outputs
_LONGEST_PATH = 5  # nodes that one trial may change
_FLIP_CHANCE, _STOP_CHANCE = 0.8, 0.3  # at each node of the path


class SignChoice:
    """Which of the circuit's nodes are flipped, and which negations that leaves. `order` lists the nodes in use."""

    def __init__(self, circuit: Circuit, order: list[int]) -> None:
        self.circuit = circuit
        # References. A frozen node is on the tape already, so its operands do not matter.
        self.operands = {v: [] if circuit.frozen[v] else circuit.operands_of(v) for v in order}
        self.operands[OUTPUTS] = circuit.outputs
        self.flippable = {
            v for v in order if circuit.kind[v] != OPAQUE and not (circuit.frozen[v] or circuit.constant[v])
        }
        self.flipped = dict.fromkeys(order, 0)  # 1 if the tape computes the node's negative
        self.side = dict.fromkeys(order, 0)  # which operand of a sum or product is negated, if one has to be
        self.users: dict[int, set[int]] = {v: set() for v in order}
        self.needs: dict[int, list[int]] = {}  # the operands whose negation each node needs
        self.negated: Counter[int] = Counter()  # the nodes whose negation is computed, and for how many users
        for v in self.operands:  # to begin with, pass each negation on towards the outputs
            for u in self.operands[v]:
                self.users[u >> 1].add(v)
            if v in self.flippable and self._negations(v):
                self.flipped[v] = 1
            self.needs[v] = self._negations(v)
            self.negated.update(self.needs[v])

    def operand_signs(self, v: int) -> list[int]:
        """Return 1 for each operand that enters v with a minus sign, and 0 for the others, after all flips.

        The sign of a product is put on its first operand.
        """
        signs = [(u & 1) ^ self.flipped[u >> 1] for u in self.operands[v]]
        if v not in self.flippable:
            return signs
        if self.circuit.kind[v] == SUM:
            return [sign ^ self.flipped[v] for sign in signs]
        return [signs[0] ^ signs[1] ^ self.flipped[v], 0]

    def _negations(self, v: int) -> list[int]:
        """Return the operands of v whose negation has to be computed. Negating a constant is free."""
        nodes, signs, constant = [u >> 1 for u in self.operands[v]], self.operand_signs(v), self.circuit.constant
        if v not in self.flippable:
            return [u for u, sign in zip(nodes, signs, strict=True) if sign and not constant[u]]
        has_sign_left = all(signs) if self.circuit.kind[v] == SUM else signs[0]
        return [nodes[self.side[v]]] if has_sign_left and not (constant[nodes[0]] or constant[nodes[1]]) else []

    def _choose(self, v: int, flipped: int, side: int) -> None:
        """Change the choices at v, and update the negations that v and its users need."""
        self.flipped[v], self.side[v] = flipped, side
        for user in (v, *self.users[v]):
            for u in self.needs[user]:
                self.negated[u] -= 1
                if not self.negated[u]:
                    del self.negated[u]
            self.needs[user] = self._negations(user)
            for u in self.needs[user]:
                self.negated[u] += 1

    def improve(self, trials: int) -> None:
        """Make random changes, and keep each unless it raises the number of negations."""
        rng = random.Random(0)
        for _ in range(trials):
            if not (before := len(self.negated)):
                break
            changed = self._push_a_negation(rng)
            if len(self.negated) > before:
                for v, flipped, side in reversed(changed):
                    self._choose(v, flipped, side)

    def _push_a_negation(self, rng: random.Random) -> list[tuple[int, int, int]]:
        """Move one negation along a random path, towards the inputs or the outputs. Return the old choices on it."""
        before = len(self.negated)
        changed: list[tuple[int, int, int]] = []
        v = rng.choice(list(self.negated))
        while len(changed) < _LONGEST_PATH:
            candidates = [user for user in sorted(self.users[v]) if user in self.flippable and self.needs[user]]
            if v in self.flippable:
                candidates += [v, v]  # twice as likely as each user
            if not candidates:
                break
            v = rng.choice(candidates)
            changed.append((v, self.flipped[v], self.side[v]))
            flipped = 1 - self.flipped[v] if rng.random() < _FLIP_CHANCE else self.flipped[v]
            self._choose(v, flipped, rng.randrange(2))
            if len(self.negated) < before or rng.random() < _STOP_CHANCE:
                break
            if self.needs[v]:
                v = self.needs[v][0]
        return changed

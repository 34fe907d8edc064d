"""Simulated annealing in rounds, in this process or on an executor.

Each round starts from the best order so far, heats it, and cools it again. Its length, its temperatures and its random
draws follow from the seed and the round's number, so a seed fixes the sequence of rounds.
"""

from __future__ import annotations

import math
import os
import random
import time
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from typing import NamedTuple

from schurad.orders.parts import Part
from schurad.orders.search.sequence_annealing import SequenceWalk
from schurad.orders.search.vertex_annealing import VertexWalk
from schurad.progress import report
from schurad.system.linearise import Linearised
from schurad.system.stage import Move

MOST_VERTICES = 5000  # a larger part is not annealed, because the memory of its bit sets grows with the square of this
_GRACE_SECONDS = 0.1  # how long to wait beyond the deadline for the last rounds to come back


class RoundResult(NamedTuple):
    cost: int
    moves: list[Move]
    seconds: float  # that the round took to run


@dataclass(frozen=True)
class Round:
    """One round of annealing, as a task that can be pickled. It stops early after `seconds`."""

    system: Linearised
    moves: list[Move]
    cost: int
    kind: str
    seed: int
    number: int
    seconds: float

    def __call__(self) -> RoundResult:
        start, rng = time.monotonic(), random.Random(f"{self.seed} {self.number}")
        walk = _new_walk(self.system, self.moves, self.cost, self.kind, seed=rng.getrandbits(31))
        pivots, by_vertices = len(self.system.pivots), self.kind == "vertex"
        # A vertex trial weighs every position at once, so fewer are needed. The first rounds are short and cool.
        trials = pivots * (4 if by_vertices else 40) * 2 ** min(self.number, 6)
        temperature = self.cost / pivots * rng.uniform(0.1, 0.4) * min(1, (self.number + 1) / 4)
        temperature *= min(1, math.sqrt(100 / pivots)) * (1 if by_vertices else 0.25)
        total_cooling = min(0.2, max(0.12 / temperature, 0.01))  # if possible, the round ends at the temperature 0.12
        walk.schedule[0], walk.schedule[1] = temperature, total_cooling ** (1 / trials)

        trials_per_call = 1 + 200_000 // walk.graph.stage_words  # the clock is read between calls
        for done in range(0, trials, trials_per_call):
            walk.advance(min(trials_per_call, trials - done))
            if time.monotonic() > start + self.seconds:
                break
        return RoundResult(*walk.result(), time.monotonic() - start)


def _new_walk(system: Linearised, moves: list[Move], cost: int, kind: str, seed: int) -> VertexWalk | SequenceWalk:
    return VertexWalk(system, moves, cost, seed) if kind == "vertex" else SequenceWalk(system, moves, cost, seed, kind)


_Running = dict[Future[RoundResult], tuple[Part, float]]  # the part of each round, and the time when it was submitted


@dataclass
class Annealer:
    """Gives out rounds of one kind of move to the unsolved parts in turn."""

    kind: str
    seed: int
    executor: Executor | None
    search_seconds: float  # the length of the whole search and its end, which the progress bar needs
    search_end: float

    def load(self, part: Part) -> None:
        """Compile the kernel. That also puts it in the cache, from which this machine's other processes load it."""
        _new_walk(part.system, part.moves, part.cost, self.kind, seed=1).advance(0)

    def run(self, parts: list[Part], deadline: float, rounds: float = math.inf) -> None:
        """Improve the parts until the deadline, or until each has had so many rounds. A few rounds are run here."""
        executor = self.executor if rounds == math.inf else None
        running: _Running = {}
        most_running = os.cpu_count() or 1
        try:
            while (now := time.monotonic()) < deadline:
                percent = int(100 * (1 - (self.search_end - now) / self.search_seconds))
                report(f"searching by {self.kind} moves", percent, 100)
                waiting = [p for p in parts if not p.solved and p.rounds < rounds and p.system.size <= MOST_VERTICES]
                if not waiting:
                    break
                for part in waiting:
                    while len(running) >= most_running and time.monotonic() < deadline:
                        most_running += _collect(running, deadline)
                    if (seconds := deadline - time.monotonic()) <= 0:
                        break
                    task = Round(part.system, part.moves, part.cost, self.kind, self.seed, part.rounds, seconds)
                    part.rounds += 1
                    if executor is None:
                        result = task()
                        part.offer(result.cost, result.moves)
                    else:
                        running[executor.submit(task)] = part, time.monotonic()
            while running and time.monotonic() < deadline + _GRACE_SECONDS:
                _collect(running, deadline + _GRACE_SECONDS)
        finally:
            for future in running:
                future.cancel()


def _collect(running: _Running, deadline: float) -> int:
    """Wait for at least one round, and give the finished ones to their parts.

    Return how many of them hardly waited in the executor's queue. An executor does not say how many workers it has, so
    each such round is taken as a sign that it could run one more.
    """
    started_promptly = 0
    for future in wait(running, max(0, deadline - time.monotonic()), FIRST_COMPLETED).done:
        (part, submitted), result = running.pop(future), future.result()
        part.offer(result.cost, result.moves)
        started_promptly += time.monotonic() - submitted < 1.25 * result.seconds
    return started_promptly

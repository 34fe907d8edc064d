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

from schurad.orders.costs import Measure
from schurad.orders.parts import Part
from schurad.orders.rules import pivots_of
from schurad.orders.search.cooling import cool
from schurad.orders.search.sequence_annealing import SequenceWalk
from schurad.orders.search.vertex_annealing import VertexWalk
from schurad.orders.search.windows import improve_windows
from schurad.progress import report
from schurad.system.linearise import Linearised
from schurad.system.stage import Move, vertex_moves

_MOST_VERTICES = 5000  # that are annealed as a whole, because the memory of their bit sets grows with the square
_LEAST_PIVOTS_FOR_WINDOWS, _MOST_PIVOTS_AT_ONCE = 130, 500  # between these, rounds alternate between the two ways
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
    measure: Measure = "multiplications"

    def __call__(self) -> RoundResult:
        start, rng = time.monotonic(), random.Random(f"{self.seed} {self.number}")
        seed, deadline, pivots = rng.getrandbits(31), start + self.seconds, len(self.system.pivots)
        if has_windows(self.system, self.kind) and (self.number % 2 == 0 or pivots > _MOST_PIVOTS_AT_ONCE):
            order, saved = improve_windows(self.system, pivots_of(self.moves), self.measure, seed, deadline)
            return RoundResult(self.cost - saved, vertex_moves(order), time.monotonic() - start)
        walk, by_vertices = self.walk(seed), self.kind == "vertex"
        # A vertex trial weighs every position at once, so fewer are needed. The first rounds are short and cool.
        trials = pivots * (4 if by_vertices else 40) * 2 ** min(self.number, 6)
        temperature = self.cost / pivots * rng.uniform(0.1, 0.4) * min(1, (self.number + 1) / 4)
        temperature *= min(1, math.sqrt(100 / pivots)) * (1 if by_vertices else 0.25)
        total_cooling = min(0.2, max(0.12 / temperature, 0.01))  # if possible, the round ends at the temperature 0.12
        cool(walk, trials, temperature, total_cooling, deadline)
        return RoundResult(*walk.result(), time.monotonic() - start)

    def walk(self, seed: int) -> VertexWalk | SequenceWalk:
        if self.kind == "vertex":
            return VertexWalk(self.system, self.moves, self.cost, seed, self.measure)
        return SequenceWalk(self.system, self.moves, self.cost, seed, self.kind)


def has_windows(system: Linearised, kind: str) -> bool:
    """Say whether the system is annealed in windows."""
    return kind == "vertex" and system.sizes is None and len(system.pivots) >= _LEAST_PIVOTS_FOR_WINDOWS


_Running = dict[Future[RoundResult], tuple[Part, float]]  # the part of each round, and the time when it was submitted


@dataclass
class Annealer:
    """Gives out rounds of one kind of move to the unsolved parts in turn."""

    kind: str
    seed: int
    executor: Executor | None
    search_seconds: float  # the length of the whole search and its end, which the progress bar needs
    search_end: float

    def takes(self, part: Part) -> bool:
        return part.system.size <= _MOST_VERTICES or has_windows(part.system, self.kind)

    def load(self, _: Part) -> None:
        """Compile the kernel. That also puts it in the cache, from which this machine's other processes load it."""
        path = Linearised.of_pattern(3, 1, 1, [(1, 0), (2, 1)])
        Round(path, vertex_moves(path.pivots), 1, self.kind, seed=0, number=0, seconds=0).walk(seed=1).advance(0)

    def run(self, parts: list[Part], deadline: float, rounds: float = math.inf) -> None:
        """Improve the parts until the deadline, or until each has had so many rounds. A few rounds are run here."""
        executor = self.executor if rounds == math.inf else None
        running: _Running = {}
        most_running = os.cpu_count() or 1
        try:
            while (now := time.monotonic()) < deadline:
                percent = int(100 * (1 - (self.search_end - now) / self.search_seconds))
                report(f"searching by {self.kind} moves", percent, 100)
                waiting = [p for p in parts if not p.solved and p.rounds < rounds and self.takes(p)]
                if not waiting:
                    break
                for part in waiting:
                    while len(running) >= most_running and time.monotonic() < deadline:
                        most_running += _collect(running, deadline)
                    if (seconds := deadline - time.monotonic()) <= 0:
                        break
                    task = Round(
                        part.system, part.moves, part.cost, self.kind, self.seed, part.rounds, seconds, part.measure
                    )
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

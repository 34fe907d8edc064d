"""A `Stage` whose entries are blocks with a structure, so that a move costs flops."""

from __future__ import annotations

from collections.abc import Hashable

from schurad.system.block_structure import Flops, Structure
from schurad.system.linearise import Linearised
from schurad.system.stage import Change, Entry, Move, Stage


class BlockStage(Stage):
    """Attributes
    ----------
    structures
        That of each entry. Unlike the pattern, they can depend on the order of the pivots that have gone.
    work, fill, peak
        The flops so far, the numbers that were stored in new entries, and the most that were stored at one time.
    """

    def __init__(self, system: Linearised) -> None:
        super().__init__(system)
        assert system.structures is not None
        self._arithmetic, entries = system.structures
        self.structures: dict[Hashable, Structure] = {key: entries[key] for key in self.entries()}
        self.work, self.fill, self.peak = Flops(), 0, _stored(self.structures)

    def cost(self, move: Move) -> int:
        return self._results(move)[1].total

    def is_idle(self, move: Move) -> bool:
        return not super().cost(move)  # a product with an identity takes no flops, but its pivot is on a path

    def apply(self, move: Move) -> Change:
        results, work = self._results(move)
        change = self._apply_to_pattern(move, work.total)
        structures = self.structures | {key: block for key, block in results.items() if isinstance(key, tuple)}
        self.work, self.peak = self.work.plus(work), max(self.peak, _stored(structures))
        self.fill += sum(structures[key].stored for key in change.fill)
        for key in change.removed:
            del structures[key]
        self.structures = structures  # a new dict, since copies of this stage share the old one
        return change

    def advance(self, move: Move) -> tuple[list[Entry], list[Entry]]:
        change = self.apply(move)
        return change.fill, change.removed + change.absorption  # an update can change the structure of a block

    def _results(self, move: Move) -> tuple[dict[Hashable, Structure], Flops]:
        """Return the structures that a move would write, and its work."""
        arithmetic, results, work = self._arithmetic, dict[Hashable, Structure](), Flops()

        def counted(result: Structure, own_work: Flops) -> Structure:
            nonlocal work
            work = work.plus(own_work)
            return result

        def multiply(left: Structure, right: Structure) -> Structure:
            return counted(*arithmetic.times(left, right))

        def add(left: Structure, right: Structure) -> Structure:
            return counted(*arithmetic.plus(left, right))

        values = dict(self.structures)
        for update in self.products(move):
            key, product = update.result, update.of(values, multiply, add, arithmetic.transposed)
            values[key] = results[key] = add(values[key], product) if key in values else product
        return results, work


def _stored(structures: dict[Hashable, Structure]) -> int:
    return sum(structure.stored for structure in structures.values())


def stage_of(system: Linearised) -> Stage:
    """Return the stage before the first move, of the kind that counts this system's cost."""
    return Stage(system) if system.structures is None else BlockStage(system)

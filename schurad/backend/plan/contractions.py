"""Multiplying out the factors of one term, two at a time."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence

import numpy as np

from schurad.arrays.nodes import below
from schurad.backend.plan import sparse
from schurad.backend.plan.order import MOST_OPERANDS, ProductShape, Tree, cheapest, product_cost
from schurad.backend.plan.products import is_triangle, mapped, product, reduced, under_two_triangles
from schurad.backend.plan.sparse import Tensor
from schurad.backend.plan.steps import Label, Labels, PlanStep, StepAccess, Steps, renaming, spelt_with, volume

_LEAST_GRAM_WORK = 200_000  # multiplications
_MOST_GROWTH = 1000  # of the work for one summed label, over the size of the largest operand


def contracted(steps: Steps, operands: Sequence[Tensor], free: Labels) -> tuple[list[StepAccess], Tensor]:
    """Multiply, and sum over all labels but the free ones. Return the scalar factors and the product of the others."""
    scalars, rest = [], []
    for group in _connected(operands):
        if any(label in free for operand in group for label in operand.labels):
            rest += group
        else:
            scalars.append(sparse.dense(steps, _multiplied(steps, group, ())))
    return scalars, _multiplied(steps, rest, free)


def _connected(operands: Sequence[Tensor], cut: Collection[Label] = ()) -> list[list[Tensor]]:
    """Group the operands that are linked by labels other than those in `cut`."""
    groups: list[tuple[set[Label], list[int]]] = []
    for k, operand in enumerate(operands):
        labels, members = {label for label in operand.labels if label not in cut}, [k]
        for group in [group for group in groups if group[0] & labels]:
            groups.remove(group)
            labels, members = labels | group[0], group[1] + members
        groups.append((labels, members))
    return [[operands[k] for k in sorted(members)] for _, members in groups]


def _needed(free: Labels, others: Iterable[Tensor | StepAccess]) -> Labels:
    return tuple(dict.fromkeys([*free, *(label for other in others for label in other.labels)]))


def _multiplied(steps: Steps, operands: Sequence[Tensor], free: Labels) -> Tensor:
    """Take the cheapest step each time, until few enough dense operands are left to search for the best order."""
    if not operands:
        return Tensor(steps.scalar(1))
    left = sorted(operands, key=lambda operand: operand.numbers.step.number)
    for k, operand in enumerate(left):
        needed = _needed(free, left[:k] + left[k + 1 :])
        if operand.entries or not set(operand.labels) <= set(needed):
            left[k] = sparse.summed(steps, operand, needed)
    while len(left) > 1 and any(operand.entries for operand in left):
        _multiply_cheapest_pair(steps, left, free)
        if not left[-1].entry_count:
            return Tensor(steps.scalar(0))
    if len(left) == 1:
        return left[0]
    if shorter := _with_triangles_joined(steps, left, free):
        return _multiplied(steps, shorter, free)
    given, gram = list(left), _as_gram(steps, left, free)
    while len(left) > MOST_OPERANDS:
        if not _sum_over_cheapest_label(steps, left, free):
            _multiply_cheapest_pair(steps, left, free)
    arrays = [operand.numbers for operand in left]
    cost, tree = cheapest(_network(steps, arrays, free))
    if gram and _cost(gram.step, given) < cost + sum(_cost(array.step, given) for array in arrays):
        return Tensor(gram)
    return Tensor(_in_order(steps, arrays, tree, free))


def _with_triangles_joined(steps: Steps, operands: Sequence[Tensor], free: Labels) -> list[Tensor] | None:
    """Sum over a label that links two triangles of ones, if their other labels are free."""
    for label in dict.fromkeys(k for a in operands if is_triangle(a.numbers) for k in a.labels if k not in free):
        carriers = [operand.numbers for operand in operands if label in operand.labels]
        if all(k == label or k in free for a in carriers for k in a.labels):
            if total := under_two_triangles(steps, carriers, label):
                return [Tensor(total), *(operand for operand in operands if label not in operand.labels)]
    return None


def _sum_over_cheapest_label(steps: Steps, operands: list[Tensor], free: Labels) -> bool:
    """Multiply the few operands that have one summed label, if there are such. This is the rule of minimum degree."""
    summed = [label for label in _needed((), operands) if label not in free]
    carriers = [[k for k, operand in enumerate(operands) if label in operand.labels] for label in summed]
    if not (candidates := [own for own in carriers if 1 < len(own) <= MOST_OPERANDS]):
        return False
    chosen = min(candidates, key=lambda own: volume(_needed((), (operands[k] for k in own))))
    if volume(_needed((), (operands[k] for k in chosen))) > _MOST_GROWTH * max(volume(u.labels) for u in operands):
        return False
    group = [operands.pop(k) for k in reversed(chosen)]
    operands.append(_multiplied(steps, group, _needed(free, operands)))
    return True


def _multiply_cheapest_pair(steps: Steps, operands: list[Tensor], free: Labels) -> None:
    labels = [set(operand.labels) for operand in operands]
    uses = Counter([*free, *(label for own in labels for label in own)])

    def cost(pair: tuple[int, int]) -> tuple[bool, float]:
        (a, b), (left, right) = (operands[k] for k in pair), (labels[k] for k in pair)
        kept = {label for label in left | right if uses[label] > (label in left) + (label in right)}
        if a.entries or b.entries:
            in_entries, shared = {*a.sparse_labels, *b.sparse_labels}, set(a.sparse_labels) & set(b.sparse_labels)
            count = a.entry_count * b.entry_count / volume(shared)
            size = min(count, volume(kept & in_entries)) * volume(kept - in_entries)
            work = count * volume((left | right) - in_entries)
            return not left & right, 1000 + 2 * work + 2 * size
        if (left & right) - kept and (is_triangle(a.numbers) or is_triangle(b.numbers)):
            return False, 1000 + 4 * volume(kept)
        parts = left & right & kept, left - right, right - left, (left & right) - kept
        return not left & right, product_cost(*map(volume, parts))

    i, j = min(itertools.combinations(range(len(operands)), 2), key=cost)
    b, a = operands.pop(j), operands.pop(i)
    operands.append(sparse.times(steps, a, b, _needed(free, operands)))


def _network(steps: Steps, arrays: Sequence[StepAccess], free: Labels) -> ProductShape:
    bits = {label: 1 << k for k, label in enumerate(_needed((), arrays))}
    pairs: dict[int, Hashable] = {}
    for (i, a), (j, b) in itertools.combinations(enumerate(arrays), 2) if len(arrays) > 2 else ():
        if not set(a.labels).isdisjoint(b.labels):
            needed = _needed(free, (array for k, array in enumerate(arrays) if k not in (i, j)))
            axes = tuple(label for label in _needed((), (a, b)) if label in needed)
            pairs[1 << i | 1 << j] = steps.key("product", None, [a, b], axes)[0]

    def share(pair: int) -> float:
        repeats = sum(key == pairs[pair] and not other & pair for other, key in pairs.items())
        return 0.01 if steps.exists(pairs[pair]) else 0.5 if repeats else 1.0

    return ProductShape(
        sizes=tuple(label.size for label in bits),
        operands=tuple(sum(bits[label] for label in array.labels) for array in arrays),
        free=sum(bits.get(label, 0) for label in free),
        constants=sum(array.step.is_constant << k for k, array in enumerate(arrays)),
        triangles=sum(is_triangle(array) << k for k, array in enumerate(arrays)),
        shares=tuple((pair, share(pair)) for pair in pairs),
    )


def _leaves(tree: Tree) -> list[int]:
    return [tree] if isinstance(tree, int) else _leaves(tree[0]) + _leaves(tree[1])


def _in_order(steps: Steps, arrays: Sequence[StepAccess], tree: Tree, free: Labels) -> StepAccess:
    if isinstance(tree, int):
        return arrays[tree]
    inside = _leaves(tree)
    a, b = (_in_order(steps, arrays, branch, free) for branch in tree)
    return product(steps, a, b, _needed(free, (array for k, array in enumerate(arrays) if k not in inside)))


def _cost(last: PlanStep, given: Sequence[Tensor]) -> float:
    """Return the cost of the steps between the given operands and the last one."""
    known, total = {operand.numbers.step for operand in given}, 0.0
    for step in below([last], lambda step: () if step in known else [operand.step for operand in step.operands]):
        if step in known or not step.operands:
            continue
        left, right = (set(operand.labels) for operand in (step.operands * 2)[:2])
        parts = left & right & set(step.axes), left - right, right - left, (left & right) - set(step.axes)
        total += product_cost(*map(volume, parts)) * (0.55 if step.kind == "gram" else 1.0)
    return total


def _root_of_size(weights: np.ndarray, out: np.ndarray) -> None:
    np.sqrt(np.abs(weights, out=out), out=out)


def _as_gram(steps: Steps, operands: Sequence[Tensor], free: Labels) -> StepAccess | None:
    """Return the product as Bᵀ diag(w) B, of which BLAS computes only one triangle, if it has that form."""
    counts = Counter(operand.numbers.step for operand in operands)
    carriers = [operand for operand in operands if any(label in free for label in operand.labels)]
    if not carriers or any(counts[operand.numbers.step] % 2 for operand in carriers):
        return None
    summed = [label for label in _needed((), operands) if label not in free]
    cuts = [cut for count in (1, 2, 3) for cut in itertools.combinations(summed[:8], count)]
    for cut in sorted(cuts, key=lambda cut: (len(cut), volume(cut))):
        if volume(cut) * volume(free) >= _LEAST_GRAM_WORK and (found := _gram_over(steps, operands, free, cut)):
            return found
    return None


def _gram_over(steps: Steps, operands: Sequence[Tensor], free: Labels, cut: Labels) -> StepAccess | None:
    """Look for the form in which the rows of B have the labels `cut`. Without those, the term has equal halves."""
    weights: list[Tensor] = []
    half: list[Tensor] = []
    partners: dict[Label, Label] = {}
    unpaired: dict[Hashable, tuple[list[Tensor], list[Label]]] = {}
    for group in _connected(operands, cut):
        numbers = {label: k for k, label in enumerate(cut)}
        spelt = tuple(spelt_with(numbers, operand.numbers) for operand in group)
        key, own = (spelt, tuple((k.size, k in free) for k in numbers)), [label for label in numbers if label in free]
        if not own:
            weights += group
        elif key not in unpaired:
            unpaired[key] = group, own
        else:
            (group, own), (_, other) = sorted([unpaired.pop(key), (group, own)], key=lambda g: free.index(g[1][0]))
            half += group
            partners.update(zip(own, other, strict=True))
    if unpaired or not set(cut) <= set(_needed((), half)):
        return None
    signs = [_multiplied(steps, weights, cut).numbers] if weights else []
    half += [Tensor(mapped(steps, _root_of_size, weight)) for weight in signs]
    rows = reduced(steps, _multiplied(steps, half, (*partners, *cut)).numbers, (*partners, *cut))
    own = [label for label in rows.labels if label in partners]
    columns = rows.substituted(renaming(partners, partners.values()))
    return steps.step("gram", None, [rows, columns, *signs], (*own, *(partners[label] for label in own)))

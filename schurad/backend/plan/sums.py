"""Adding up terms. Their last products are merged where they share an operand, or have a low rank."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from schurad.backend.plan.products import mapped, product
from schurad.backend.plan.steps import Index, Label, Labels, Places, StepAccess, Steps, flattened, renaming, volume

_LEAST_MERGED = 4096  # the items of a result for which merging products of low rank pays


class Addend(NamedTuple):
    """The array number × scalars[0] × scalars[1] × … × `array`."""

    number: float
    scalars: tuple[StepAccess, ...]
    array: StepAccess


class Patch(NamedTuple):
    """An array, and the places to which it is added."""

    target: Places
    array: StepAccess


def assembled(steps: Steps, parts: Sequence[Patch], axes: Labels) -> StepAccess:
    """Return the sum of the parts. Where a part runs along a whole axis, it gets that axis's label."""
    aligned = []
    for (indices, entries), array in parts:
        if entries is None:
            new = {label: steps.label(label.size) for label in Places(indices).labels}
            new |= {
                k: axis for index, axis in zip(indices, axes, strict=True) if (k := index.plain) and k[1] == axis[1]
            }
            renamed = renaming(new, new.values())
            indices, array = tuple(index.substituted(renamed) for index in indices), array.substituted(renamed)
        aligned.append(Patch(Places(indices, entries), array))
    if len(aligned) == 1 and aligned[0].target == Places(tuple(map(Index.of, axes))):
        return aligned[0].array
    if not aligned:
        return steps.scalar(0)
    return steps.new("assemble", [part.target for part in aligned], [part.array for part in aligned], axes)


def is_open_product(access: StepAccess) -> bool:
    """Say whether this is a product that nothing else needs, so that it may be computed in another way."""
    return access.step.kind == "product" and not access.step.is_shared and not access.step.is_constant


def _scaled(steps: Steps, array: StepAccess, weight: StepAccess) -> StepAccess:
    """Multiply by a scalar, which goes into an operand of a product if that is smaller."""
    if weight != steps.scalar(1) and is_open_product(array):
        small, large = sorted(steps.opened(array)[0], key=lambda operand: operand.size)
        if 2 * small.size <= array.size:
            return product(steps, _scaled(steps, small, weight), large, array.labels)
    return product(steps, weight, array, array.labels)


def _weight(steps: Steps, number: float, scalars: Sequence[StepAccess]) -> StepAccess:
    ordered = sorted(scalars, key=lambda scalar: (not scalar.step.is_constant, scalar.step.number))
    return functools.reduce(lambda a, b: product(steps, a, b, ()), ordered, steps.scalar(number))


def total(steps: Steps, addends: Sequence[Addend], free: Labels) -> StepAccess:
    addends = _with_like_terms_added(steps, addends)
    addends = _with_common_operands(steps, addends, free)
    addends = _with_low_ranks_joined(steps, addends, free)
    result = None
    for number, scalars, array in sorted(addends, key=lambda a: (not a.array.step.is_constant, a.array.size, a[0] < 0)):
        if result is None:
            result = _scaled(steps, array, _weight(steps, number, scalars))
        else:
            value = _scaled(steps, array, _weight(steps, abs(number), scalars))
            result = mapped(steps, np.add if number > 0 else np.subtract, result, value)
    return result or steps.scalar(0)


def _with_like_terms_added(steps: Steps, addends: Sequence[Addend]) -> list[Addend]:
    groups: dict[StepAccess, list[Addend]] = {}
    for addend in addends:
        groups.setdefault(addend.array, []).append(addend)
    merged = []
    for array, group in groups.items():
        if len(group) == 1 or not array.labels:
            merged += group
        else:
            weights = [addend._replace(array=steps.scalar(1)) for addend in group]
            merged.append(Addend(1.0, (total(steps, weights, ()),), array))
    return merged


def _with_common_operands(steps: Steps, addends: Sequence[Addend], free: Labels) -> list[Addend]:
    """Use A B + A C = A (B + C), first for the operand A that the most products have."""
    if len(addends) < 2:
        return list(addends)
    uses = Counter(addend.array.step for addend in addends)
    sharing: dict[tuple[StepAccess, frozenset[Label]], dict[int, StepAccess]] = {}
    names: dict[Hashable, Label] = {}  # for the summed labels, so that equal operands look alike
    for k, (_, _, array) in enumerate(addends):
        if is_open_product(array) and uses[array.step] == 1:
            operands, summed = steps.opened(array)
            for common, other in (operands, operands[::-1]):
                own = [label for label in common.labels if label in summed]
                new = renaming(own, [names.setdefault((n, s.size), steps.label(s.size)) for n, s in enumerate(own)])
                other = other.substituted(new)
                if common.labels and other.size <= max(array.size, common.size) * max(1, volume(summed) // 8):
                    sharing.setdefault((common.substituted(new), frozenset(other.labels)), {})[k] = other
    left, merged = dict(enumerate(addends)), []
    for (common, labels), others in sorted(sharing.items(), key=lambda item: (-len(item[1]), -item[0][0].size)):
        if len(chosen := [k for k in others if k in left]) > 1:
            inner = total(steps, [left.pop(k)._replace(array=others[k]) for k in chosen], tuple(sorted(labels)))
            merged.append(Addend(1.0, (), product(steps, common, inner, free)))
    return [*left.values(), *merged]


def _with_low_ranks_joined(steps: Steps, addends: Sequence[Addend], free: Labels) -> list[Addend]:
    """Use Σ Uₖ Vₖᵀ = [U₁ U₂ …] [V₁ V₂ …]ᵀ, where the factors are much smaller than the result."""
    groups: dict[Hashable, list[tuple[Addend, list[StepAccess], Labels]]] = {}
    merged = []
    for addend in addends:
        if is_open_product(addend.array) and (size := addend.array.size) >= _LEAST_MERGED:
            operands, summed = steps.opened(addend.array)
            operands.sort(key=lambda operand: [label not in operand.labels for label in free])
            sides = tuple(tuple(label for label in free if label in operand.labels) for operand in operands)
            if set(sides[0]).isdisjoint(sides[1]) and 4 * sum(operand.size for operand in operands) <= size:
                groups.setdefault(sides, []).append((addend, operands, summed))
                continue
        merged.append(addend)
    for group in groups.values():
        if len(group) == 1:
            merged.append(group[0][0])
            continue
        rank, start = steps.label(sum(volume(summed) for _, _, summed in group)), 0
        axes = [(rank, *(label for label in free if label in operand.labels)) for operand in group[0][1]]
        parts: list[list[Patch]] = [[], []]
        for (number, scalars, _), (left, right), summed in group:
            row = flattened([Index.of(label) for label in summed], [label.size for label in summed])
            for side, array in enumerate([_scaled(steps, left, _weight(steps, number, scalars)), right]):
                parts[side].append(Patch(Places((row._replace(start=start), *map(Index.of, axes[side][1:]))), array))
            start += volume(summed)
        left, right = (assembled(steps, *side) for side in zip(parts, axes, strict=True))
        merged.append(Addend(1.0, (), product(steps, left, right, free)))
    return merged

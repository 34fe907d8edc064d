"""A product in index notation as NumPy code, with `@` and broadcasting where they will do, and `np.einsum` elsewhere.

Sizes are not known when the code is written. So two factors are multiplied only if their product is no larger than one
of them at any size, as in w[:, None] * X or X @ w. If more than two are left after that, `np.einsum` finds the order.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from schurad.arrays.access import CONTRACTION_ORDER, subscripts
from schurad.arrays.sizes import Shape
from schurad.tape.arithmetic import Number
from schurad.writers.code_expression import CodeExpression
from schurad.writers.numpy_scope import Scope, View
from schurad.writers.precedence import OperatorSyntax, Precedence


class Operand(NamedTuple):
    """An array, with the label of each of its axes."""

    value: Number
    labels: Sequence[int]


def alignment(labels: Sequence[int], target: Sequence[int]) -> str:
    """Return the suffix that makes an array broadcast against one with the `target` labels, such as `[:, None]`."""
    order = [labels.index(label) for label in target if label in labels]
    turn = "" if order == sorted(order) else ".T" if order == [1, 0] else f".transpose({', '.join(map(str, order))})"
    axes = [":" if label in labels else "None" for label in itertools.dropwhile(lambda k: k not in labels, target)]
    return turn + (f"[{', '.join(axes)}]" if "None" in axes else "")


class Products:
    """Writes products. One that has been written before is used again."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._known: dict[tuple[object, ...], CodeExpression] = {}
        self._unshared: dict[int, tuple[object, ...]] = {}  # by serial: the keys of the latest products

    def start_sum(self) -> None:
        """Begin a new array. The products so far may be the values of earlier ones."""
        self._unshared.clear()

    def claim(self, value: Number) -> bool:
        """Say whether this is a new array that nothing else uses. If so, it is the caller's to change."""
        if not isinstance(value, CodeExpression) or value.serial not in self._unshared:
            return False
        self._known.pop(self._unshared.pop(value.serial), None)
        return True

    def add_new(self, value: Number) -> None:
        """Take note of a new array that was made elsewhere, so that it can be claimed."""
        if isinstance(value, CodeExpression):
            self._unshared[value.serial] = ()

    def contracted(self, operands: Sequence[Operand], kept: Sequence[int], sizes: Shape) -> list[Operand]:
        """Multiply, and sum over all labels but `kept`. Return scalar factors, and last any array, with those axes."""
        waiting = list(operands)
        for k, operand in enumerate(waiting):
            waiting[k] = self._alone(operand, _needed(waiting, [k], kept))
        scalars = []
        while True:
            scalars += [operand for operand in waiting if not operand.labels]
            waiting = [operand for operand in waiting if operand.labels]
            pair = _cheapest_pair(waiting, kept, sizes) if len(waiting) != 2 else (0, 1)
            if pair is None:
                break
            a, b = pair
            waiting[a] = self._pair(waiting[a], waiting[b], _needed(waiting, pair, kept))
            del waiting[b]
        if len(waiting) > 1:
            waiting = [self._einsum(waiting, kept)]
        arrays = [Operand(self._scope.suffixed(value, alignment(labels, kept)), kept) for value, labels in waiting]
        return scalars + arrays

    def _product(self, syntax: OperatorSyntax, operands: Sequence[Operand], labels: Sequence[int]) -> Operand:
        values = [operand.value for operand in operands]
        key = syntax, *(value.serial if isinstance(value, CodeExpression) else repr(value) for value in values)
        if key in self._known:
            self._unshared.pop(self._known[key].serial, None)
        else:
            kind = View if len(values) == 1 else CodeExpression  # NumPy returns a diagonal as a view
            self._known[key] = kind(self._scope.language, syntax, *values)
            if len(values) > 1:
                self._unshared[self._known[key].serial] = key
        return Operand(self._known[key], labels)

    def _alone(self, operand: Operand, needed: Sequence[int]) -> Operand:
        """Take the diagonals and the sums that concern no other factor."""
        labels = list(operand.labels)
        left = [label for label in dict.fromkeys(labels) if label in needed]
        if left == labels:
            return operand
        if len(set(labels)) == len(labels):
            axes = [k for k, label in enumerate(labels) if label not in left]
            template = f"np.sum({{}}, axis={axes[0] if len(axes) == 1 else tuple(axes)})" if left else "np.sum({})"
        elif len(labels) == 2:
            template = "np.diagonal({})" if left else "np.trace({})"
        else:
            return self._einsum([operand], left)
        return self._product(OperatorSyntax(template), [operand], left)

    def _pair(self, a: Operand, b: Operand, result: list[int]) -> Operand:
        shared, every = set(a.labels) & set(b.labels), set(a.labels) | set(b.labels)
        summed = every - set(result)
        if len(summed) == 1 and shared == summed and max(len(a.labels), len(b.labels)) <= 2:
            [inner] = summed
            a, b = (a, b) if not result or result[0] in a.labels else (b, a)
            turns = ".T" if a.labels[-1] != inner else "", ".T" if b.labels[0] != inner else ""
            return self._product(_infix("@", turns), [a, b], result)
        if len(every) > 2:
            return self._einsum([a, b], result)
        if not shared:
            a, b = (a, b) if result[0] in a.labels else (b, a)
            return self._product(OperatorSyntax("np.outer({}, {})"), [a, b], result)
        a, b = sorted([a, b], key=lambda operand: len(operand.labels))
        labels = list(b.labels)
        whole = self._product(_infix("*", (alignment(a.labels, labels), "")), [a, b], labels)
        return self._alone(whole, result)

    def _einsum(self, operands: Sequence[Operand], result: Sequence[int]) -> Operand:
        # Number the labels as they appear, so that equal products get equal subscripts.
        every = list(dict.fromkeys([*result, *(label for operand in operands for label in operand.labels)]))
        *inputs, output = (list(map(every.index, labels)) for labels in (*(o.labels for o in operands), result))
        option = ""
        if len(operands) > 1 and len(every) > len(result):
            option = ", optimize=True" if len(operands) == 2 else f', optimize=("{CONTRACTION_ORDER[0]}", 2**60)'
        template = f'np.einsum("{subscripts(inputs, output)}", {", ".join(["{}"] * len(operands))}{option})'
        return self._product(OperatorSyntax(template), operands, result)


def _infix(sign: str, suffixes: tuple[str, str]) -> OperatorSyntax:
    required = tuple(Precedence.ATOM if suffix else Precedence.POWER for suffix in suffixes)
    return OperatorSyntax(f"{{}}{suffixes[0]} {sign} {{}}{suffixes[1]}", Precedence.PRODUCT, required)


def _needed(operands: Sequence[Operand], chosen: Sequence[int], kept: Sequence[int]) -> list[int]:
    """Return the labels of the chosen operands that the result or another operand has too, the result's first."""
    own = {label for k in chosen for label in operands[k].labels}
    others = (label for k, operand in enumerate(operands) if k not in chosen for label in operand.labels)
    return [label for label in dict.fromkeys([*kept, *others]) if label in own]


def _cheapest_pair(operands: Sequence[Operand], kept: Sequence[int], sizes: Shape) -> tuple[int, int] | None:
    """Of the pairs whose product is no larger than one of its factors, return the one with the fewest axes."""
    choices = []
    for a, b in itertools.combinations(range(len(operands)), 2):
        result, first, second = _needed(operands, (a, b), kept), operands[a].labels, operands[b].labels
        lengths = [Counter(sizes[label] for label in labels) for labels in (result, first, second)]
        if set(first) & set(second) and (lengths[0] <= lengths[1] or lengths[0] <= lengths[2]):
            choices.append((len(result), len({*first, *second}), a, b))
    return min(choices)[2:] if choices else None

"""The arguments of generated code, and where in them each input of a tape lies.

C and Python pack the variables into `x` and the parameters into `p`. The other languages have an argument for each of
the user's names. Scalars such as F[0, 0] to F[2, 2], which are the items of an array in order, become that array.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from schurad.arrays.rearrange import fixed_shape
from schurad.errors import listing
from schurad.tape.signature import Signature
from schurad.tape.tape import VARIABLES
from schurad.tape.user_arrays import entry_names
from schurad.writers.procedure import CodeArray, Procedure

BOUND = -1  # the owner of an input that has a value, and so lies in no argument
_ITEM = re.compile(r"(.+)\[([0-9]+(?:, [0-9]+)*)\]")
Whole = tuple[str, tuple[int, ...]]  # a name and a shape


class CodeArguments:
    def __init__(self, file: Procedure, signature: Signature) -> None:
        self._file, self._signature = file, signature
        self.arrays: list[CodeArray] = []
        self.parameters = [argument for argument in signature.open if argument.buffer is not None]
        names = [signature.variables[k] for k in signature.free] if signature.names or signature.fixed else None
        variables = [("x", signature.shape)] if names is None else list(_wholes(names))
        parameters: list[Whole] = []
        for is_array, arguments in itertools.groupby(self.parameters, lambda argument: bool(argument.shape)):
            wholes = [(argument.name, argument.shape) for argument in arguments]
            parameters += wholes if is_array else _wholes([name for name, _ in wholes])
        if file.language.packs_arguments:
            listed = f"shape {signature.shape}, row-major" if names is None else listing(names, 200)
            described = [f"{p.name} of shape {p.shape}" if p.shape else p.name for p in self.parameters]
            file.comment += [
                f"x: {listed}",
                f"{'args' if file.language.name == 'python' else 'p'}: {listing(described, 200)}",
            ]
            located = [self._packed("x", variables), self._packed("p", parameters)]
        else:
            located = [self._named("variables", variables), self._named("parameters", parameters)]
        # For each buffer: the argument that owns each of its offsets, and the place there.
        self._located = {VARIABLES: np.full((2, signature.size), BOUND)}
        self._located[VARIABLES][:, signature.free] = located[0]
        for argument in signature.arguments:
            if argument.buffer is not None:
                count, known = math.prod(argument.shape), self._located.get(argument.buffer, np.zeros((2, 0), int))
                own = np.full((2, count), BOUND)
                if not argument.bound:
                    own, located[1] = np.split(located[1], [count], axis=1)
                self._located[argument.buffer] = np.concatenate([known, own], axis=1)

    def _add(self, identifier: str, shape: tuple[int, ...]) -> np.ndarray:
        self.arrays.append(self._file.argument(identifier, fixed_shape(shape)))
        return np.stack([np.full(math.prod(shape), len(self.arrays) - 1), np.arange(math.prod(shape))])

    def _packed(self, identifier: str, wholes: Sequence[Whole]) -> np.ndarray:
        return self._add(identifier, (sum(math.prod(shape) for _, shape in wholes),))

    def _named(self, title: str, wholes: Sequence[Whole]) -> np.ndarray:
        identifiers = [self._file.identifier(name) for name, _ in wholes]
        pairs = list(zip(identifiers, wholes, strict=True))
        if wholes:
            self._file.comment.append(declared(self._file, title, [(i, name, shape) for i, (name, shape) in pairs]))
        return np.concatenate([np.zeros((2, 0), int), *(self._add(i, shape) for i, (_, shape) in pairs)], axis=1)

    def locate(self, buffer: int, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the number of the argument in which each of these inputs lies, and its flat place there."""
        return self._located[buffer][0, offsets], self._located[buffer][1, offsets]

    def bound_values(self, buffer: int) -> np.ndarray:
        """Return a buffer with the values of its bound parameters, and zeros elsewhere."""
        arguments = (argument for argument in self._signature.arguments if argument.buffer == buffer)
        return np.concatenate([a.value if a.bound else np.zeros(a.shape) for a in arguments], axis=None, dtype=float)


def declared(file: Procedure, title: str, arguments: Sequence[tuple[str, str, Sequence[object]]]) -> str:
    """List arguments for a comment. Each has its identifier, the user's name and its shape."""
    items = [
        identifier
        + (f" for {name}" if name != identifier else "")
        + (f" [{', '.join(map(str, shape))}]" if shape else "")
        for identifier, name, shape in arguments
    ]
    is_row_major = not file.language.origin and any(len(shape) > 1 for _, _, shape in arguments)
    return f"{title}: {listing(items, 200)}{'; row-major' if is_row_major else ''}"


def _wholes(names: Sequence[str]) -> Iterator[Whole]:
    for stem, run in itertools.groupby(names, lambda name: (found := _ITEM.fullmatch(name)) and found[1]):
        items = list(run)
        shape = tuple(int(k) + 1 for k in items[-1][len(stem) + 1 : -1].split(", ")) if stem else ()
        if stem and math.prod(shape) == len(items) and entry_names(stem, shape) == items:
            yield stem, shape
        else:
            yield from ((name, ()) for name in items)

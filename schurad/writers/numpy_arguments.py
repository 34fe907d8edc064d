"""The start of a generated NumPy function, which reads the sizes from its arguments and checks their shapes.

It accepts what `ArraySignature.point` accepts, and raises `ValueError` for all else.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from schurad.arrays.nodes import Node
from schurad.arrays.points import ASYMMETRY, ArraySignature
from schurad.arrays.sizes import Size
from schurad.writers.language import wrapped_items
from schurad.writers.numpy_scope import Scope


class Arguments:
    """`names` are the function's arguments: the variables, the open parameters, and any size that no array settles."""

    def __init__(self, scope: Scope, signature: ArraySignature) -> None:
        self._scope, self._signature = scope, signature
        function = signature.function
        inputs = [*function.variables, *signature.open]
        self._arrays = [v for v in inputs if v.data not in function.integers]
        self._integers = [v.data for v in inputs if v.data in function.integers]
        self._size_lines = self._solve_for_sizes()
        names = dict.fromkeys([*(v.data for v in inputs), *self._integers])
        self.names = [scope.spelling[name] for name in names]

    def declarations(self) -> str:
        """List the arguments as a formula declares them."""
        scope = self._scope
        shapes = {
            scope.spelling[v.data]: f": [{', '.join(map(scope.size, v.shape))}]{' symmetric' if v.symmetric else ''}"
            for v in self._arrays
            if v.shape
        }
        return "; ".join(name + shapes.get(name, "") for name in self.names)

    def constant_lines(self) -> list[str]:
        """Define the bound sizes and parameters, outside the function."""
        scope, signature = self._scope, self._signature
        lines = [f"{scope.spelling[name]} = {size}" for name, size in signature.sizes.items()]
        for name, array in signature.bound.items():
            if name not in signature.sizes:
                identifier, items = scope.spelling[name], map(scope.language.number, np.ravel(array).tolist())
                if array.shape:
                    lines += [f"{identifier} = np.reshape([", *wrapped_items(items), f"], {array.shape})"]
                else:
                    lines.append(f"{identifier} = np.float64({next(items)})")
        return [*lines, "", ""] if lines else []

    def lines(self) -> list[str]:
        scope, arrays = self._scope, {self._scope.spelling[v.data]: v for v in self._arrays}
        lines = [f"{name} = np.asarray({name}, dtype=float)" for name in arrays]
        for name, v in arrays.items():
            declared = getattr(self._signature.function.symbols.get(v.data), "shape", None) or ()
            if len(v.shape) == 1 and len(declared) == 2:  # a vector that is a column or a row in SymPy
                is_matrix = f"{name}.ndim == 2 and {name}.shape[{declared.index(1)}] == 1"
                lines.append(f"{name} = {name}.ravel() if {is_matrix} else {name}")
        for name in (scope.spelling[integer] for integer in self._integers):
            message = f"{name} is a size or an index, so it is a whole number from 0 up"
            lines += _raise_if([f"np.ndim({name})", f"{name} < 0", f"not float({name}).is_integer()"], repr(message))
            lines.append(f"{name} = int({name})")

        lines += self._shape_lines(arrays)
        for name in (name for name, v in arrays.items() if v.symmetric):
            differs = f"(abs({name} - {name}.T) > {ASYMMETRY} * abs({name}).max(initial=0)).any()"
            lines += _raise_if([differs], repr(f"{name} is declared symmetric, but differs from its transpose"))
        for margin, counts, text in dict.fromkeys(self._signature.function.requirements):
            if any(k < 0 for _, k in margin.parts):
                conditions = [f"{scope.size(margin)} < 0", *(f"{scope.size(count)} > 0" for count in counts)]
                lines += _raise_if([" and ".join(conditions)], ascii(text))
        return lines

    def _shape_lines(self, arrays: Mapping[str, Node]) -> list[str]:
        """Check the number of axes, read the sizes, and check each length from which no size was read."""
        scope, lines = self._scope, []
        for name, v in arrays.items():
            wanted = f"have shape [{', '.join(map(scope.size, v.shape))}]" if v.shape else "be one number"
            message = f'f"{name} must {wanted}, but has shape {{{name}.shape}}"'
            lines += _raise_if([f"{name}.ndim != {len(v.shape)}"], message)
        lines += self._size_lines
        for name, v in arrays.items():
            sizes = enumerate(v.shape)
            if any(f"{scope.size(size)} = {name}.shape[{axis}]" not in self._size_lines for axis, size in sizes):
                shape = scope.shape(v.shape)
                message = f'f"{name} must have shape {{{shape}}}, but has shape {{{name}.shape}}"'
                lines += _raise_if([f"{name}.shape != {shape}"], message)
        return lines

    def _solve_for_sizes(self) -> list[str]:
        """Write a line for each size that an axis settles. Any other size becomes an argument."""
        known, lines = {*self._signature.sizes, *self._integers}, []
        axes = [(v, axis, size) for v in self._arrays for axis, size in enumerate(v.shape)]
        while unknown := [name for name in self._signature.function.integers if name not in known]:
            found = [(v, axis, size) for v, axis, size in axes if _can_solve(size, size.names - known)]
            if found:
                v, axis, size = min(found, key=lambda item: len(item[2].parts))
                [name] = size.names - known
                lines.append(f"{self._scope.spelling[name]} = {self._solution(v, axis, name)}")
            else:
                self._integers.append(name := unknown[0])
            known.add(name)
        return lines

    def _solution(self, v: Node, axis: int, name: str) -> str:
        """Solve slope * name + rest = length for the name."""
        scope, size = self._scope, v.shape[axis]
        length, slope, rest = f"{scope.spelling[v.data]}.shape[{axis}]", size.slope(name), size.substituted({name: 0})
        assert slope is not None
        if size == Size.of(name):
            return length
        spelling = scope.spelling | {"#": length}
        excess = (Size.of("#") - rest).text(spelling.__getitem__)
        if slope.number != 1:
            excess = f"({excess}) // {slope.number or f'({scope.size(slope)} or 1)'}"
        return f"max({excess}, 0)"


def _can_solve(size: Size, unknown: set[str]) -> bool:
    slope = size.slope(*unknown) if len(unknown) == 1 else None
    return slope is not None and bool(slope.parts)


def _raise_if(conditions: Sequence[str], message: str) -> list[str]:
    return [f"if {' or '.join(conditions)}:", f"    raise ValueError({message})"]

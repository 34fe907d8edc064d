"""Build a function whose inputs have names. The readers of formula text, SymPy and graph weights share this."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from schurad.errors import SchuradError, listing
from schurad.tape.emit import write_operation
from schurad.tape.function import Function, UndefinedDerivative
from schurad.tape.operations import BIG, CONDITIONS, NOT_EQUAL, TRUTH_VALUED
from schurad.tape.program import Program
from schurad.tape.signature import Argument, Signature
from schurad.tape.tape import ONE, SCALARS, VARIABLES, WORK, ZERO, Tape, fits_rational_node
from schurad.tape.undefined import undefined_node, with_undefined

if TYPE_CHECKING:
    import sympy


def natural(name: str) -> list[tuple[int, int]]:
    """Return a sort key that compares runs of digits as numbers, which gives the order T, x2, x10."""
    parts = re.findall(r"[0-9]+|.", name, re.DOTALL)
    key = [(ord("0"), int(part[:4000])) if part[0] in "0123456789" else (ord(part), 0) for part in parts]
    return [*key, (-1, len(name))]


def wrt_items(wrt: Any) -> list[Any]:
    """Check `wrt`, and return the names or SymPy symbols that it lists."""
    if isinstance(wrt, str):
        items: list[Any] = wrt.replace(",", " ").split()
    elif isinstance(wrt, set | frozenset):
        raise SchuradError("wrt must have an order. Pass a list, not a set.")
    else:
        items = list(wrt) if isinstance(wrt, Iterable) or getattr(wrt, "is_Matrix", False) else [wrt]
    for item in items:
        if not (isinstance(item, str) or getattr(item, "_diff_wrt", False) or getattr(item, "is_symbol", False)):
            raise SchuradError(f"wrt lists the names or symbols of the variables, and {item!r:.60} is neither.")
    if repeated := [name for name, count in Counter(map(str, items)).items() if count > 1]:
        raise SchuradError(f"wrt lists {listing(repeated)} more than once.")
    return items


class Builder:
    """Writes operations onto a tape, sharing equal nodes. Only `finish` decides which names are variables."""

    def __init__(self) -> None:
        self.tape = Tape()
        self.free: dict[str, int] = {}  # the INPUT node of each name
        self._long_fractions: dict[Fraction, int] = {}  # the node of each fraction too long to fit inside a node
        self.undefined: list[UndefinedDerivative] = []  # see `tape/undefined.py`

    def name(self, name: str) -> int:
        """Return the node of a name. Until `finish`, it reads from a placeholder position."""
        if name not in self.free:
            self.free[name] = self.tape.input(WORK, len(self.free))
        return self.free[name]

    def number(self, value: Fraction | float) -> int:
        try:
            float(value)
        except OverflowError:
            raise SchuradError("A number is too large for floating point, which ends at 1.8e308") from None
        if isinstance(value, float) or fits_rational_node(value):
            return self.tape.literal(value)
        if value not in self._long_fractions:  # `Tape.literal` would search a whole list each time
            self.tape.big.append(value)
            self._long_fractions[value] = self.apply(BIG, len(self.tape.big) - 1)
        return self._long_fractions[value]

    def pi(self) -> int:
        return self.tape.pi()

    def apply(self, op: int, *operands: int) -> int:
        """Return the node of an operation. A number that is used as a condition is first compared with 0."""
        nodes = [self._truth(v) if k < CONDITIONS.get(op, 0) else v for k, v in enumerate(operands)]
        return write_operation(self.tape, op, nodes, simplify=False)

    def undefined_call(self, name: str, operands: Sequence[int]) -> int:
        """Return the node of a declared function such as V, or of a derivative such as V''."""
        import sympy

        function, primes = sympy.Function(name.rstrip("'")), name.count("'")
        if primes and len(operands) > 1:
            raise SchuradError("a prime is for a function of one argument.")
        if any(known == function and len(counts) != len(operands) for known, counts in self.undefined):
            raise SchuradError(f"{function} was called with another number of arguments before.")
        return undefined_node(self.tape, self.undefined, (function, (primes,) * len(operands)), operands)

    def _truth(self, v: int) -> int:
        return v if v in (ZERO, ONE) or self.tape.op[v] in TRUTH_VALUED else self.apply(NOT_EQUAL, v, ZERO)

    def finish(
        self,
        outputs: Sequence[int],
        shape: tuple[int, ...],
        variables: Sequence[str] | None,
        lines: dict[str, int],
        symbols: dict[str, sympy.Basic],
    ) -> Function:
        """Make the function. Names that are not among `variables` become parameters; None makes them all variables."""
        variables = sorted(self.free, key=natural) if variables is None else variables
        parameters = sorted(self.free.keys() - set(variables), key=natural)
        for buffer, names in ((VARIABLES, variables), (SCALARS, parameters)):
            for offset, name in enumerate(names):
                if name in self.free:
                    self.tape.a[self.free[name]], self.tape.b[self.free[name]] = buffer, offset
        arguments = tuple(Argument(name, (), SCALARS, offset) for offset, name in enumerate(parameters))
        signature = Signature((len(variables),), tuple(variables), arguments)
        function = Function(Program(self.tape, np.array(outputs, np.int32)), shape, signature, lines, symbols)
        return with_undefined(function, self.undefined)

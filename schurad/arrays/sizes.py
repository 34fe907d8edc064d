"""`Size`, a whole number that may depend on names, such as n - 1. It serves for the lengths of axes and for indices."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterable, Mapping

Monomial = tuple[str, ...]  # names in sorted order, each as often as its power


class Smaller(str):
    """The name of min(a, b), which is the number of singular values of an a × b matrix."""

    sizes: tuple[Size, Size]


class Size:
    """A polynomial with whole coefficients."""

    __slots__ = ("digest", "parts")

    def __init__(self, parts: Iterable[tuple[Monomial, int]] = ()) -> None:
        total: dict[Monomial, int] = {}
        for monomial, coefficient in parts:
            total[monomial] = total.get(monomial, 0) + coefficient
        self.parts = tuple(sorted((item for item in total.items() if item[1]), key=lambda item: (-len(item[0]), item)))
        self.digest = zlib.crc32(repr(self.parts).encode())  # unlike the hash of a string, the same in every process

    @staticmethod
    def of(value: Size | int | str) -> Size:
        if isinstance(value, Size):
            return value
        return Size([((value,), 1)] if isinstance(value, str) else [((), value)])

    @staticmethod
    def smaller(a: Size, b: Size) -> Size:
        if (difference := (a - b).number) is not None:
            return b if difference > 0 else a
        name = Smaller(f"min({', '.join(sorted([str(a), str(b)]))})")
        name.sizes = a, b
        return Size.of(name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Size) and self.parts == other.parts

    def __hash__(self) -> int:
        return self.digest

    def __add__(self, other: Size | int) -> Size:
        return Size(self.parts + Size.of(other).parts)

    def __sub__(self, other: Size | int) -> Size:
        return self + Size.of(other) * -1

    def __mul__(self, other: Size | int) -> Size:
        return Size((tuple(sorted(a + b)), p * q) for a, p in self.parts for b, q in Size.of(other).parts)

    @property
    def constant(self) -> int:
        return dict(self.parts).get((), 0)

    @property
    def number(self) -> int | None:
        """The value, or None if it depends on a name."""
        return None if self.symbols else self.constant

    @property
    def symbols(self) -> list[str]:
        return sorted({symbol for monomial, _ in self.parts for symbol in monomial})

    @property
    def names(self) -> set[str]:
        """The names on which the value depends. Unlike `symbols`, this looks inside min(a, b)."""
        parts = (s.sizes[0].names | s.sizes[1].names if isinstance(s, Smaller) else {s} for s in self.symbols)
        return set().union(*parts)

    @property
    def sign(self) -> int | None:
        """The sign once all names are large enough, or None if that does not settle it, as for m - n."""
        signs = {1 if coefficient > 0 else -1 for monomial, coefficient in self.parts if monomial}
        if not signs:
            return (self.constant > 0) - (self.constant < 0)
        return signs.pop() if len(signs) == 1 else None

    def slope(self, symbol: str) -> Size | None:
        """Return the coefficient of a symbol, or None if a higher power of it occurs."""
        if any(monomial.count(symbol) > 1 for monomial, _ in self.parts):
            return None
        return Size((tuple(s for s in monomial if s != symbol), k) for monomial, k in self.parts if symbol in monomial)

    def substituted(self, values: Mapping[str, Size | int]) -> Size:
        def value(symbol: str) -> Size:
            if isinstance(symbol, Smaller):
                return Size.smaller(*(size.substituted(values) for size in symbol.sizes))
            return Size.of(values.get(symbol, symbol))

        products = (math.prod(map(value, monomial), start=Size.of(k)) for monomial, k in self.parts)
        return sum(products, Size())

    def at(self, values: Mapping[str, int]) -> int:
        """Return the value. Those of the names may also be arrays of integers."""

        def value(symbol: str) -> int:
            return min(size.at(values) for size in symbol.sizes) if isinstance(symbol, Smaller) else values[symbol]

        return sum(k * math.prod(map(value, monomial)) for monomial, k in self.parts)

    def text(self, spell: Callable[[str], str] = str) -> str:
        """Write the size as formula text or as Python, with each name as `spell` gives it."""

        def word(symbol: str) -> str:
            if isinstance(symbol, Smaller):
                return f"min({', '.join(sorted(size.text(spell) for size in symbol.sizes))})"
            return spell(symbol)

        text = ""
        for monomial, k in sorted(self.parts, key=lambda part: part[1] < 0):
            product = "*".join([str(abs(k))] * (abs(k) != 1 or not monomial) + [word(symbol) for symbol in monomial])
            text += (" - " if k < 0 else " + ") + product if text else ("-" if k < 0 else "") + product
        return text or "0"

    def __repr__(self) -> str:
        return self.text()


Shape = tuple[Size, ...]


def volume(shape: Iterable[Size]) -> Size:
    return math.prod(shape, start=Size.of(1))


def shape_text(shape: Shape) -> str:
    """Write a shape as a declaration does."""
    return f"[{', '.join(map(str, shape))}]"

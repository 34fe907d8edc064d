"""Giving a name to what repeats. A part counts as repeated also where its transpose stands."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Container, Iterator, Sequence

from schurad.matrix_form import expression as ex
from schurad.matrix_form.expression import Expr, chain, make, parts, substituted, transposed

_LETTERS = {"scalar": "tcqs", "vector": "uvzac", "matrix": "GMNPQKB"}
_MOST_CANDIDATES = 12
_MOST_FACTORS = 6  # of a product, for its subsets to be compared


class Names:
    """The source of names that the user does not have, and that are no index on the page."""

    def __init__(self, taken: Container[str], page: Sequence[Expr]) -> None:
        self._taken, self._given = taken, {e.data for e in parts(page) if e.op == "index"}

    def like(self, e: Expr) -> Expr:
        letters = _LETTERS["scalar" if e.is_scalar else "matrix" if e.is_matrix else "vector"]
        numbered = (f"{letters[0]}{k}" for k in itertools.count(1))
        text = next(n for n in itertools.chain(letters, numbered) if n not in self._taken and n not in self._given)
        self._given.add(text)
        return make("name", text, (), e.extent, e.symmetric)


def with_repeats_named(roots: Sequence[Expr], taken: Container[str]) -> tuple[list[Expr], dict[Expr, Expr]]:
    """Return the shortened expressions, and the definition of each new name."""
    everything, named, names = list(roots), list[Expr](), Names(taken, roots)
    while (part := next((p for p in _candidates(everything) if _earns_name(everything, p)), None)) is not None:
        named.append(name := names.like(part))
        everything = [*_replaced(everything, part, name), part]
    everything = substituted(everything, lambda _, e: _with_fewer_transposes(e))
    return everything[: len(roots)], dict(zip(named, everything[len(roots) :], strict=True))


def _pieces(e: Expr) -> Iterator[Expr]:
    """Yield the expression, and each part of it that brackets could enclose."""
    if e.op == "chain":
        for start, stop in itertools.combinations(range(len(e.args) + 1), 2):
            if stop - start > 1:
                yield chain(e.args[start:stop])
    elif e.op == "product" and len(e.args) <= _MOST_FACTORS:
        for count in range(2, len(e.args) + 1):
            for chosen in itertools.combinations(range(len(e.args)), count):
                if chosen[0] < e.data or count == len(e.args):
                    yield ex.product(
                        (e.args[k] for k in chosen if k < e.data), (e.args[k] for k in chosen if k >= e.data)
                    )
    elif e.op not in ("negative", "slice", "transpose"):
        yield e


def _is_plain(e: Expr) -> bool:
    """Say whether a name would only hide the expression, as it would for 3/2, r^2 or x[n - 1]."""
    is_short = e.length == 3 and any(arg.op == "number" for arg in e.args)
    return is_short or e.op == "number" or (e.op == "item" and e.args[0].op == "name")


def _earns_name(roots: Sequence[Expr], part: Expr) -> bool:
    """Say whether a name saves enough tokens. Occurrences may overlap, as D@X and its transpose do in X'@D@X."""
    shorter = _replaced(roots, part, make("name", "", (), part.extent, part.symmetric))
    gain = sum(e.length for e in roots) - sum(e.length for e in shorter) - part.length
    return gain >= (1 if part.extent.count(None) == 1 else 2)  # a named vector such as A@x always reads well


def _candidates(roots: Sequence[Expr]) -> list[Expr]:
    """Return the parts that promise the greatest gain, with the best first."""
    uses, counts = Counter(roots), Counter[Expr]()
    marked = Counter[Expr]()  # the uses that have a transpose mark of their own
    for e in reversed(parts(roots)):
        is_of_sizes = e.is_call("eye") or e.is_call("ones")
        for arg in e.args[: 0 if is_of_sizes else 1 if e.op in ("item", "for") else None]:  # n - 1 gets no name
            uses[arg] += uses[e]
        if e.op == "transpose":
            marked[e.args[0]] += uses[e]
        for piece in _pieces(e) if e.length > 1 else ():
            if not piece.indices and not _is_plain(piece):
                counts[piece] += uses[e]
    gains: dict[Expr, int] = {}
    for piece, count in counts.items():
        turned = transposed(piece)
        if piece.op == "chain" and turned is not piece:
            others = counts.get(turned, 0)
            if piece.is_scalar:
                others = 0
            choices = [(piece, count * (piece.length - 1) + others * (turned.length - 2) - piece.length)]
            choices = (
                choices
                if not piece.is_row
                else [(turned, count * (piece.length - 2) + others * (turned.length - 1) - turned.length)]
            )
        else:
            choices = [(piece, count * (piece.length - 1) - piece.length)]
            if piece.is_matrix and marked[piece] and turned.op == "transpose":
                choices.append(
                    (
                        turned,
                        marked[piece] * piece.length + (count - marked[piece]) * (piece.length - 2) - turned.length,
                    )
                )
        gains |= {choice: gain for choice, gain in choices if gain >= gains.get(choice, 1)}
    return sorted(gains, key=lambda e: -gains[e])[:_MOST_CANDIDATES]


def _replaced(roots: Sequence[Expr], part: Expr, name: Expr) -> list[Expr]:
    versions = {transposed(part): transposed(name), part: name}

    def change(original: Expr, e: Expr) -> Expr:
        if original in versions:
            return versions[original]
        if e.op == "chain" and part.op == "product" and e.is_scalar and len(e.args) == 2:
            if part.data == len(part.args) == 2 and set(part.args) == {transposed(e.args[0]), e.args[1]}:
                return make("call", "sum", [name])
        for version, short in reversed(versions.items()):
            if e.op == version.op == "chain":
                args, count = list(e.args), len(version.args)
                for k in range(len(args)):
                    if tuple(args[k : k + count]) == version.args:
                        args[k : k + count] = [short]
                e = chain(args)
            elif e.op == version.op == "product":
                sides = [Counter(e.args[: e.data]), Counter(e.args[e.data :])]
                wanted = [Counter(version.args[: version.data]), Counter(version.args[version.data :])]
                if all(a <= b for a, b in zip(wanted, sides, strict=True)):
                    e = ex.product([short, *(sides[0] - wanted[0]).elements()], (sides[1] - wanted[1]).elements())
        return e

    return substituted(roots, change)


def _with_fewer_transposes(e: Expr) -> Expr:
    if e.op == "sum" and e.is_matrix:
        turned = ex.transpose_mark(ex.added(map(transposed, e.args)))
        return turned if turned.length < e.length else e
    if e.op != "chain":
        return e
    turned = chain(map(transposed, reversed(e.args)))
    turned = turned if e.is_scalar else ex.transpose_mark(turned)
    return turned if turned.length < e.length and not e.is_row else e

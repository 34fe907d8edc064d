"""An expression in the notation of a textbook, in LaTeX or MathML.

Factors side by side multiply as matrices or as scalars, and a fraction always has a scalar below its bar. Whatever acts
entry by entry, and could be mistaken for an operation on matrices, has a circle: A ⊙ B, A ⊘ B, A^⊙2 and exp^⊙(A).
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple

from schurad.arrays import routines
from schurad.arrays.library import ARRAY_FUNCTIONS
from schurad.matrix_form import expression as ex
from schurad.matrix_form.expression import OPEN, Expr
from schurad.matrix_form.text import decimal_text
from schurad.matrix_form.typeset_forms import for_page, is_entrywise, plus
from schurad.tape.operations import BY_NAME
from schurad.writers.latex import label, name_parts
from schurad.writers.markup import Markup

_RELATIONS = {"<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_WORDS = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "trace": "tr", "sign": "sgn", "tgamma": "gamma"}
_INFIX_CALLS = {"cross": "×", "kron": "⊗"}
_LONGEST_NUMERATOR = 7  # in tokens; a longer array stands beside the fraction
_MOST_COLUMNS = 10  # the limit of amsmath


class Level(IntEnum):
    """How tightly a piece holds together, from the loosest to the tightest."""

    SUM = 0
    CIRCLED = 1  # a product with a sign of its own, such as ⊙ or ×
    OPEN_ENDED = 2  # it would take in a factor that follows it, as Σ and a/b do
    PRODUCT = 3
    RAISED = 4  # it has a superscript
    CALL = 5
    LOWERED = 6  # it has a subscript
    ATOM = 7


class Piece(NamedTuple):
    markup: str
    level: Level = Level.ATOM


class Typesetter:
    """Writes the expressions of one page.

    `page` has all of them, and `indexed` has further names that get subscripts. A fraction, root, exponent or matrix
    cannot be broken over lines, so one for which `fits` is false is written in a form that can.
    """

    def __init__(
        self,
        markup: Markup,
        page: Iterable[Expr],
        indexed: Iterable[str] = (),
        fits: Callable[[str], bool] = lambda _: True,
    ) -> None:
        self.markup, self.fits = markup, fits
        self.signs_used: set[str] = set()  # those that a note may have to explain
        self._in_script = False
        self._written: dict[tuple[Expr, bool], Piece] = {}
        roots, indexed = list(page), set(indexed)
        self._names = {e.data for e in ex.parts(roots) if e.op in ("name", "index")} | indexed
        shown = ex.parts(for_page(e, self._names) for e in roots)
        indexed |= {e.args[0].data for e in shown if e.op == "item" and e.args[0].op == "name"}
        # Names that would look alike are written verbatim: x1 beside x_1, or beside the entries of x.
        looks = Counter(map(label, self._names))
        self._verbatim = {
            name
            for name in self._names
            if looks[label(name)] > 1 or ((parts := name_parts(name)) and parts.subscript and parts.base in indexed)
        }
        self._letters = {label(parts.base) for name in self._names if (parts := name_parts(name))}

    def write(self, e: Expr) -> str:
        return self._piece(for_page(e, self._names)).markup

    def entry(self, array: Piece, subscripts: Sequence[Expr]) -> Piece:
        """Write an entry with subscripts. Slices keep their square brackets, since they leave out their end."""
        m = self.markup
        if any(part.op == "slice" for part in subscripts):
            return Piece(m.row(self._operand(array, Level.CALL), m.fenced(self._listed(subscripts), "[]")), Level.CALL)
        below = self._script(lambda: self._listed(subscripts))
        if not self.fits(below):
            return Piece(m.row(self._operand(array, Level.CALL), m.fenced(self._listed(subscripts), "[]")), Level.CALL)
        return Piece(m.scripts(self._operand(array, Level.ATOM), below), Level.LOWERED)

    def name(self, name: str) -> Piece:
        is_verbatim, parts = name in self._verbatim, name_parts(name)
        has_subscript = parts is not None and parts.subscript and not is_verbatim
        return Piece(self.markup.name(name, is_verbatim), Level.LOWERED if has_subscript else Level.ATOM)

    # Brackets, lists and scripts

    def _fenced(self, inside: str, fences: str = "()") -> str:
        return self.markup.fenced(inside, fences, self._in_script)

    def _operand(self, operand: Expr | Piece, required: Level) -> str:
        piece = operand if isinstance(operand, Piece) else self._piece(operand)
        return self._fenced(piece.markup) if piece.level < required else piece.markup

    def _joined(self, items: Iterable[str], sign: str) -> str:
        return self.markup.row(*[part for item in items for part in (self.markup.infix(sign), item)][1:])

    def _listed(self, items: Iterable[Expr]) -> str:
        return self._joined((self._piece(e).markup for e in items), ",")

    def _script(self, write: Callable[[], str]) -> str:
        outside, self._in_script = self._in_script, True
        written = write()
        self._in_script = outside
        return written

    def _raised(self, base: Expr | Piece, *exponent: str) -> Piece:
        piece = base if isinstance(base, Piece) else self._piece(base)
        written = self._fenced(piece.markup) if piece.level < Level.CALL else piece.markup
        return Piece(self.markup.scripts(written, above=self.markup.row(*exponent)), Level.RAISED)

    def _circle(self) -> str:
        self.signs_used.add("^⊙")
        return self.markup.symbol("⊙")

    # The kinds of expression

    def _piece(self, e: Expr) -> Piece:
        if (key := (e, self._in_script)) not in self._written:
            self._written[key] = self._new_piece(e)
        return self._written[key]

    def _new_piece(self, e: Expr) -> Piece:
        m, args = self.markup, e.args
        match e.op:
            case "name" | "index":
                return self.name(e.data)
            case "number":
                return self._number(e.data)
            case "negative":
                return Piece(m.row(m.symbol("−"), self._operand(args[0], Level.CIRCLED)), Level.SUM)
            case "sum":
                items = [self._piece(args[0]).markup]
                for term in args[1:]:
                    sign, bare = ("−", term.args[0]) if term.op == "negative" else ("+", term)
                    items += [m.infix(sign), self._operand(bare, Level.CIRCLED)]
                return Piece(m.row(*items), Level.SUM)
            case "product":
                return self._product(args[: e.data], args[e.data :])
            case "chain":
                return self._side_by_side([Piece(self._operand(arg, Level.RAISED)) for arg in args])
            case "transpose" if args[0].is_call("inv"):
                return self._raised(args[0].args[0], m.symbol("−"), m.symbol("⊤"))
            case "transpose":
                return self._raised(args[0], m.symbol("⊤"))
            case "power":
                return self._power(*args)
            case "comparison":
                self.signs_used.add("[]")
                return Piece(self._fenced(self._condition(e), "[]"))
            case "call":
                return self._call(e)
            case "item":
                return self.entry(self._piece(args[0]), args[1:])
            case "slice":
                start, stop = ([] if end is OPEN else [self._piece(end).markup] for end in args)
                return Piece(m.row(*start, m.symbol(":"), *stop), Level.SUM)
            case "list":
                return self._list(e)
            case "for":
                return self._loop(e)
        raise AssertionError(f"no notation for {e.op}")

    def _number(self, value: Fraction) -> Piece:
        m = self.markup
        if value.denominator > 1 and not ex.is_decimal(value):
            return self._fraction(Piece(m.symbol(str(value.numerator))), Piece(m.symbol(str(value.denominator))))
        digits, _, exponent = decimal_text(value).partition("e")
        if digits.endswith("0" * 7):
            digits, exponent = digits.rstrip("0"), str(len(digits) - len(digits.rstrip("0")))
        if not exponent:
            return Piece(m.symbol(digits))
        scale = self._raised(ex.number(10), self._piece(ex.number(int(exponent))).markup)
        return scale if digits == "1" else Piece(self._joined([m.symbol(digits), scale.markup], "·"), Level.PRODUCT)

    def _fraction(self, top: Piece, bottom: Piece) -> Piece:
        stacked = self.markup.fraction(top.markup, bottom.markup)
        if self.fits(stacked) and not self._in_script:
            return Piece(stacked, Level.PRODUCT)
        sides = [self._operand(top, Level.PRODUCT), self._operand(bottom, Level.RAISED)]
        return Piece(self._joined(sides, "/"), Level.OPEN_ENDED)

    def _side_by_side(self, factors: Sequence[Piece]) -> Piece:
        """Multiply without a sign, except before a digit. A word gets a small gap on each side."""
        m = self.markup
        if len(factors) < 2:
            return factors[0] if factors else Piece(m.symbol("1"))
        last = factors[-1]
        written = [*(self._operand(f, Level.PRODUCT) for f in factors[:-1]), self._operand(last, Level.OPEN_ENDED)]
        items = written[:1]
        for before, after in itertools.pairwise(written):
            items += [m.infix(m.sign_between(before, after)), after]
        return Piece(m.row(*items), Level.OPEN_ENDED if last.level == Level.OPEN_ENDED else Level.PRODUCT)

    def _scalar_factors(self, scalars: Sequence[Expr], is_alone: bool) -> list[Piece]:
        """A scalar such as xᵀy gets brackets where it could run into another matrix product."""
        is_clear = is_alone and sum(e.op == "chain" for e in scalars) < 2
        return [
            Piece(self._operand(e, Level.ATOM)) if e.op == "chain" and not is_clear else self._piece(e) for e in scalars
        ]

    def _product(self, above: Sequence[Expr], below: Sequence[Expr]) -> Piece:
        """Write the scalars as one fraction, and then the sums with limits and the arrays."""
        arrays, array_divisors = ([e for e in side if not e.is_scalar] for side in (above, below))
        has_arrays = bool(arrays or array_divisors)
        beside = [e for e in above if e.is_scalar and (e.op == "for" or (below and self._is_bulky(e)))]
        scalars = self._scalar_factors([e for e in above if e.is_scalar and e not in beside], not has_arrays)
        divisors = self._scalar_factors([e for e in below if e.is_scalar], True)
        rest = self._scalar_factors(sorted(beside, key=lambda e: e.op == "for"), False)
        is_short = not rest and len(arrays) == 1 and not array_divisors and _is_short_numerator(arrays[0])
        if has_arrays:
            rest.append(self._entrywise_product(arrays, array_divisors))
        if divisors and is_short:
            scalars, rest = scalars + rest, []
        if divisors:
            scalars = [self._fraction(self._side_by_side(scalars), self._side_by_side(divisors))]
        if rest and rest[-1].level == Level.CIRCLED and has_arrays:
            # (c a) ⊙ b = c (a ⊙ b), so no brackets are needed.
            whole = self._side_by_side([*scalars, *rest[:-1], rest[-1]._replace(level=Level.PRODUCT)])
            return whole._replace(level=Level.CIRCLED)
        return self._side_by_side(scalars + rest)

    def _is_bulky(self, e: Expr) -> bool:
        """Say whether a factor should stand beside a fraction, since it is too tall or too wide for the numerator."""
        is_tall = any(p.op == "for" or (p.op == "product" and p.data < len(p.args)) for p in ex.parts([e]))
        return e.op == "sum" and (is_tall or not self.fits(self._piece(e).markup))

    def _entrywise_product(self, above: Sequence[Expr], below: Sequence[Expr]) -> Piece:
        def multiplied(factors: Sequence[Expr]) -> Piece:
            if len(factors) == 1:
                return self._piece(factors[0])
            return Piece(self._joined((self._operand(e, Level.RAISED) for e in factors), "⊙"), Level.CIRCLED)

        if not below:
            return multiplied(above)
        if not above:  # 1 ⊘ s^⊙2 = s^⊙−2
            base, exponent = below[0].args if len(below) == 1 and below[0].op == "power" else (None, ex.number(1))
            return self._power(base or ex.product(below), ex.negative(exponent))
        self.signs_used.add("⊘")
        sides = (self._operand(multiplied(side), Level.RAISED) for side in (above, below))
        return Piece(self._joined(sides, "⊘"), Level.CIRCLED)

    def _power(self, base: Expr, exponent: Expr) -> Piece:
        is_plain = base.is_scalar and exponent.is_scalar
        is_sum = exponent.op == "sum" and not is_plain
        above = self._script(lambda: self._operand(exponent, Level.ATOM if is_sum else Level.SUM))
        if not self.fits(above):
            return self._applied(ex.entrywise("call", "pow", [base, exponent]), self.markup.word("pow"))
        if base.op == "call" and self._piece(base).level == Level.CALL:  # log(x)² could be read as log(x²)
            return self._raised(Piece(self._operand(base, Level.ATOM)), *([] if is_plain else [self._circle()]), above)
        return self._raised(base, above) if is_plain else self._raised(base, self._circle(), above)

    def _condition(self, e: Expr) -> str:
        if e.op == "product" and all(arg.op == "comparison" for arg in e.args):
            return self._joined(map(self._condition, e.args), ",")
        if e.op != "comparison":
            return self._joined([self._piece(e).markup, self.markup.symbol("0")], "≠")
        return self._joined((self._piece(arg).markup for arg in e.args), _RELATIONS.get(e.data, e.data))

    def _list(self, e: Expr) -> Piece:
        """Write a literal vector or matrix. The rows of a matrix may be whole row vectors."""
        m = self.markup
        if all(row.op == "list" for row in e.args) or not e.is_matrix:
            rows = [row.args if e.is_matrix else (row,) for row in e.args]
        else:
            rows = [(ex.transposed(row),) if row.op == "list" else (row,) for row in e.args]
        table = m.table([[self._piece(cell).markup for cell in row] for row in rows])
        if self.fits(table) and max(len(rows), len(rows[0])) <= _MOST_COLUMNS:
            return Piece(table)
        if not e.is_matrix:
            return self._raised(Piece(self._fenced(self._listed(e.args), "[]")), m.symbol("⊤"))
        return Piece(self._fenced(self._joined(map(self._listed, rows), ";"), "[]"))

    def _loop(self, e: Expr) -> Piece:
        m, (body, index, count) = self.markup, e.args
        start = self._joined([self._piece(index).markup, m.symbol("0")], "=")
        last = self._script(lambda: self._piece(plus(count, -1)).markup)
        if e.data == "sum":
            sign = m.scripts(m.symbol("∑"), start, last)
            return Piece(m.row(sign, self._operand(body, Level.OPEN_ENDED)), Level.OPEN_ENDED)
        if body.op == "for" and body.data == "list":  # the first index counts the rows
            inside = self._raised(body, m.symbol("⊤")).markup
        else:
            inside = self._piece(body if body.is_scalar else ex.transposed(body)).markup
        return Piece(m.scripts(self._fenced(inside, "[]"), start, last), Level.RAISED)

    # Functions

    def _call(self, e: Expr) -> Piece:
        m, first = self.markup, e.args[0]
        match e.data:
            case "inv":
                return self._raised(first, m.symbol("−"), m.symbol("1"))
            case "eye":
                return Piece(m.symbol("I", is_bold="I" in self._letters))
            case "ones":
                sizes = self._script(lambda: self._joined((self._operand(a, Level.PRODUCT) for a in e.args), "×"))
                return Piece(m.scripts(m.symbol("1", is_bold=True), sizes), Level.LOWERED)
            case "cross" | "kron":
                sides = (self.entry(self._piece(a), a.args) if a.is_call("eye") else a for a in e.args)
                written = self._joined((self._operand(side, Level.RAISED) for side in sides), _INFIX_CALLS[e.data])
                return Piece(written, Level.CIRCLED)
            case "skew":
                return Piece(m.scripts(self._fenced(self._piece(first).markup, "[]"), m.symbol("×")), Level.LOWERED)
            case "norm" if len(e.args) == 1:
                bars = self._fenced(self._piece(first).markup, "‖‖")
                return Piece(m.scripts(bars, m.symbol("F")), Level.LOWERED) if first.is_matrix else Piece(bars)
            case "abs" if not e.is_matrix:  # |A| would be a determinant
                return Piece(self._fenced(self._piece(first).markup, "||"))
            case "sqrt":
                root = m.root(self._piece(first).markup)
                if self.fits(root) and not e.is_matrix:
                    return Piece(root, Level.RAISED)
                return self._power(first, ex.number(Fraction(1, 2)))
            case "where" if e.is_scalar and not self._in_script:
                chosen, other = (self._piece(arg).markup for arg in e.args[1:])
                rows = [[chosen, m.row(m.text("if "), self._condition(first))], [other, m.text("otherwise")]]
                if self.fits(cases := m.table(rows, is_cases=True)):
                    return Piece(cases, Level.OPEN_ENDED)
            case "polygamma" if r"\psi" not in self._letters and first.op == "number":
                primes = [m.symbol("′")] * int(first.data) if first.data < 3 else [self._fenced(self._listed([first]))]
                return self._applied(e, m.scripts(m.symbol("ψ"), above=m.row(*primes) if primes else ""), e.args[1:])
            case "lgamma" | "tgamma" if r"\Gamma" not in self._letters:
                logarithm = [m.word("log")] if e.data == "lgamma" else []
                return self._applied(e, m.row(*logarithm, m.symbol("Γ")), e.args)
            case "softmax" | "logsumexp" if first.is_matrix and len(e.args) == 2:
                along = "columns" if e.args[1] in (ex.number(0), ex.number(-2)) else "rows"
                return self._applied(e, m.scripts(m.word(e.data), m.text(along)), [first])
            case "logdet":
                return self._applied(e, m.row(m.word("log"), m.word("det")))
        is_known = e.data in BY_NAME or e.data in ARRAY_FUNCTIONS or e.data in _WORDS or hasattr(routines, e.data)
        if is_known:
            return self._applied(e, m.word(_WORDS.get(e.data, e.data)))
        stem = e.data.rstrip("'")  # a function of the user's own, or a derivative of it
        primes = [m.symbol("′")] * (len(e.data) - len(stem))
        return self._applied(e, m.scripts(m.name(stem), above=m.row(*primes) if primes else ""), e.args)

    def _applied(self, call: Expr, function: str, args: Sequence[Expr] | None = None) -> Piece:
        """Write a function before its arguments. `args` is given for symbols such as Γ, which are never circled."""
        if args is None and call.is_matrix and is_entrywise(call) and call.data != "where":
            function = self.markup.scripts(function, above=self._circle())
        return Piece(self.markup.row(function, self._fenced(self._listed(args or call.args))), Level.CALL)


def _is_short_numerator(e: Expr) -> bool:
    return e.length <= _LONGEST_NUMERATOR and all(part.op not in ("sum", "product", "list") for part in ex.parts([e]))

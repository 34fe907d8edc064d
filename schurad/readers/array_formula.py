"""Read formula text that has vectors and matrices into an array graph.

The parser of `formula.py` reads the operators and the calls. This adds declarations, literals, indices and indexed
sums, and gives the operators their meaning for arrays.
"""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction

from schurad.arrays import graph, operations
from schurad.arrays.function import ArrayFunction
from schurad.arrays.library import ARRAY_FUNCTIONS, TAKE_SIZES
from schurad.arrays.nodes import Node, below
from schurad.arrays.operations import Array, Misfit
from schurad.arrays.sizes import Shape
from schurad.errors import SchuradError, warn
from schurad.hints import Variables
from schurad.readers import diagnostics
from schurad.readers.array_builder import ArrayBuilder, Range, Slice
from schurad.readers.formula import FormulaParser, Value
from schurad.readers.spellings import ALIASES, CHOICE, FUNCTIONS
from schurad.readers.tokens import CLOSERS, Source, Token
from schurad.tape import operations as ops

_DEEPEST = 30  # lists, indices and calls of array functions inside each other
_DECLARATION = "A declaration is like x, y: [n] or S: [n, n] symmetric or V: function."
_NO_INDEX = {
    "end": "the last item is x[-1], and a slice to the end is x[1:]. Indices start at 0.",
    "None": "nothing is broadcast. Write outer(x, y), or diag(x)@A.",
}
Span = tuple[int, int]  # the position of the first token, and of the one after the last


def uses_arrays(statements: list[list[Token]], declared: Collection[str] = ()) -> bool:
    """Say whether a formula has anything but scalars, apart from a last line that is one list of them."""
    for tokens in statements:
        texts = [token.text for token in tokens]
        if not {":", "@", "'"}.isdisjoint(texts):
            return True
        right_side = texts[texts.index("=") :] if "=" in texts else texts  # a last line may be named like a function
        called = {name for name, after in itertools.pairwise(right_side) if after == "("}
        if called.difference(declared) & ARRAY_FUNCTIONS.keys():
            return True
        if "[" in texts:
            start = texts.index("[")
            is_whole_result = tokens is statements[-1] and texts[start - 1] in ("=", texts[-1]) and texts[-2] == "]"
            has_for = any(
                b.text == "for" and (a.kind != "symbol" or a.text == ")") for a, b in itertools.pairwise(tokens)
            )
            if not is_whole_result or texts.count("[") > 1 or has_for:
                return True
    return False


class ArrayFormulaParser(FormulaParser):
    def __init__(self, source: Source, declared: Collection[str] = ()) -> None:
        super().__init__(source, declared)
        self.builder: ArrayBuilder = ArrayBuilder()
        self._named: list[Node] = []
        self._indices: dict[str, int] = {}  # of the sums that are open
        self._identities: set[int] = set()  # the values that are an undeclared I, or a multiple of it
        self._either_way: set[int] = set()  # rows that were taken from a matrix, which may stand to the left of @
        self._after_transposes: set[int] = set()  # the starts of the tokens that directly follow a transpose
        self._closers: dict[int, int] = {}  # by the position of each opening bracket of the current statement
        self._whole_result: Span | None = None  # the right side of the last line, once that is being read
        self._depth = 0

    def _array(self, value: Value, token: Token) -> Array:
        return self.builder.arrays[self.node(value, token)]

    @contextmanager
    def _at(self, token: Token, subject: str = "") -> Iterator[None]:
        """Make a `Misfit` an error that points at this token."""
        try:
            yield
        except Misfit as misfit:
            message = str(misfit)
            raise self._error(
                token, message.replace("this", subject, 1) if subject and message.startswith("this takes") else message
            ) from None

    # Operators

    def _apply(self, op: int, token: Token, *operands: Value) -> Value:
        with self._at(token):
            result = super()._apply(op, token, *operands)
        if isinstance(result, int):
            array = self.builder.arrays[result]
            if any(isinstance(operand, int) and operand in self._identities for operand in operands):
                if array.is_square and op in (ops.ADD, ops.SUB):
                    raise self._error(token, f"I is a scalar here. For the identity, write eye({array.shape[0]}).")
                if not array.rank and op in (ops.ADD, ops.SUB, ops.MUL, ops.DIV, ops.NEG):
                    self._identities.add(result)
            if array.is_square and (name := ALIASES.get(token.text, token.text)) in ("exp", "log", "sqrt"):
                warn(str(self._error(token, f"{name} acts on each entry here. It is not the matrix function.")))
        return result

    def _infix(self, token: Token, left: Value, right: Value) -> Value:
        if token.text != "@" and isinstance(left, Fraction) and isinstance(right, Fraction):
            return super()._infix(token, left, right)
        a, b = self._array(left, token), self._array(right, token)
        with self._at(token):
            if token.text == "@" or (token.text == "*" and self._is_matrix_product(token, a, b)):
                if isinstance(left, int) and left in self._either_way and not operations.fits_product(a, b):
                    a = operations.transpose(a)
                return self.builder.keep(operations.matmul(a, b))
            if token.text == "/" and b.rank == 2:
                raise Misfit(f"this divides {a} by {b}. Write ./ to divide by each entry, or use inv or solve.")
            if token.text in ("^", "**"):
                self._check_power(a, b, right)
        return super()._infix(token, left, right)

    def _is_matrix_product(self, token: Token, a: Array, b: Array) -> bool:
        """Find the one reading of * that fits the shapes."""
        if not (a.rank and b.rank):
            return False
        as_product, as_items = operations.fits_product(a, b), (a.shape, a.is_row) == (b.shape, b.is_row)
        if token.start in self._after_transposes:
            return True
        if as_product and as_items and a.shape[0].number != 1:
            raise Misfit(f"* has two readings for {a} and {b}. Write @ for the matrix product, or .* for each entry.")
        if not as_product and not as_items:
            raise Misfit(f"neither the matrix product nor the product of entries fits {a} and {b}.")
        return not as_items

    def _check_power(self, base: Array, exponent: Array, value: Value) -> None:
        if base.rank and exponent.node.kind == "input" and exponent.node.data == "T":
            raise Misfit("for a transpose, write x' or x.T, and not x^T. For the power T of each entry, write x.^T.")
        if base.is_square:
            power = value if isinstance(value, Fraction) and value.denominator == 1 else None
            matrix = "inv(A)" if power == -1 else "@".join("A" * (int(power) if power and 2 <= power <= 5 else 2))
            raise Misfit(
                f"^ has two readings for {base}. Write {matrix} for a power of the matrix, or A.^{power or 'p'} "
                "for each entry."
            )
        if exponent.is_square:
            raise Misfit(f"the exponent is {exponent}. Write .^ for each entry; there is no matrix exponential.")

    def _read_postfix(self, tokens: list[Token], at: int) -> int:
        while (token := tokens[at]).text in ("'", "["):
            value, before = self.values.pop(), tokens[at - 1]
            array = self._array(value, token)
            is_plain = before.kind == "number" or (before.kind == "name" and before.text not in self.lines)
            if not array.rank and (token.text == "[" or is_plain):
                raise self._error(token, diagnostics.on_a_scalar(tokens, at))
            if token.text == "'":
                self.values.append(self.builder.keep(operations.transpose(array)))
                self._after_transposes.add(tokens[at + 1].start)
                at += 1
            else:
                self.values.append(self._read_index(tokens, at, array))
                at = self._closers[at] + 1
        return at

    # Brackets

    def _split(self, tokens: list[Token], span: Span, *separators: str) -> list[Span]:
        """Split at each separator outside brackets. The words `for`, `in` and `if` count only after an operand."""
        parts, (start, stop) = [], span
        at = start
        while at < stop:
            token, before = tokens[at], tokens[at - 1]
            follows_operand = at > start and (before.kind != "symbol" or before.text in ")]'")
            if token.text in separators and (token.kind == "symbol" or follows_operand):
                parts.append((start, at))
                start = at + 1
            at = self._closers.get(at, at) + 1
        return [*parts, (start, stop)]

    def _items(self, tokens: list[Token], bracket: int) -> list[Span]:
        """Return the items between a bracket and its partner. A comma may follow the last."""
        items = self._split(tokens, (bracket + 1, self._closers[bracket]), ",")
        return items[:-1] if len(items) > 1 and items[-1][0] == items[-1][1] else items

    def _read_span(self, tokens: list[Token], span: Span) -> Array:
        """Read the expression that fills a span, on stacks of its own."""
        start, stop = span
        if self._depth == _DEEPEST:
            raise self._error(tokens[start], f"this nests over {_DEEPEST} deep. Name some parts on lines of their own.")
        outer, follower = (self.values, self.pending), tokens[stop]
        if start == stop:
            raise self._error(follower, f"expected a number, a name or '(', but there is '{follower.text}'.")
        self.values, self.pending, tokens[stop] = [], [], follower._replace(kind="end", text="\n")
        self._depth += 1
        try:
            value, at = self._read_expression(tokens, start)
        finally:
            self._depth -= 1
            (self.values, self.pending), tokens[stop] = outer, follower
        if at != stop:
            raise self._error(tokens[at], diagnostics.stray_comma(tokens, at))
        return self._array(value, tokens[start])

    def _read_compound(self, tokens: list[Token], at: int) -> int | None:
        token = tokens[at]
        is_applied = token.kind == "name" and tokens[at + 1].text == "("
        is_call = is_applied and token.text in ARRAY_FUNCTIONS and token.text not in self.declared
        if (
            is_applied
            and not is_call
            and not self._is_function(token.text)
            and (named := self.builder.free.get(token.text))
        ):
            if self.builder.arrays[named].rank:
                raise self._error(token, f"for an item write {token.text}[0], from 0; and for a product * or @.")
        if not is_call and token.text != "[":
            return None
        bracket = at + is_call
        inside = bracket + 1, self._closers[bracket]
        with self._at(token, token.text):
            if len(clauses := self._split(tokens, inside, "for")) > 1:
                array = self._read_loops(tokens, token, clauses)
            else:
                array = self._read_call(tokens, at) if is_call else self._read_list(tokens, at)
        self.values.append(self.builder.keep(array))
        return inside[1] + 1

    def _read_call(self, tokens: list[Token], at: int) -> Array:
        name, items = tokens[at].text, self._items(tokens, at + 1)
        function = ARRAY_FUNCTIONS[name]
        parameters = inspect.signature(function).parameters
        if (
            len(items) == 2
            and "axis" in parameters
            and [t.text for t in tokens[items[1][0] : items[1][0] + 2]] == ["axis", "="]
        ):
            items[1] = items[1][0] + 2, items[1][1]
        if name == "norm" and len(items) == 2:
            words = [token.text for token in tokens[slice(*items[1])]]
            if not {"=", "'", "inf", "Inf"}.isdisjoint(words):
                raise Misfit(
                    "write norm(x), norm(x, p) for a finite p, or norm(A) for Frobenius's. For the norm of each row, "
                    "write sqrt(sum(A.^2, 1))."
                )
        least = sum(parameter.default is parameter.empty for parameter in parameters.values())
        if not least <= len(items) <= len(parameters):
            counts = " or ".join(map(str, range(least, len(parameters) + 1)))
            raise Misfit(f"this takes {counts} argument{'s' if len(parameters) > 1 else ''}, not {len(items)}.")
        arguments = [self._read_span(tokens, item) for item in items]
        is_of_scalars = not any(v.shape for v in below([arguments[0].node]))  # but sum(sum(A)) is a habit from MATLAB
        if name in ("sum", "mean") and is_of_scalars:
            raise Misfit(
                "this takes an array, not a scalar. Declare one, as in x: [n], or write sum(... for i in range(n))."
            )
        return function(*map(self.builder.size, arguments)) if name in TAKE_SIZES else function(*arguments)

    def _read_list(self, tokens: list[Token], at: int) -> Array:
        items = self._items(tokens, at)
        diagnostics.refuse_decimal_commas(self.source, tokens, [start - 1 for start, _ in items[1:]])
        arrays = [self._read_span(tokens, item) for item in items]
        if all(
            not a.rank or a.is_row or (tokens[s].text == "[" and self._closers[s] + 1 == e)
            for a, (s, e) in zip(arrays, items, strict=True)
        ):
            return operations.stacked(arrays)
        if self._whole_result != (at, self._closers[at] + 1):
            raise Misfit(
                "only the last line can join arrays end to end. For a matrix with the rows u and v, write [u', v']."
            )
        return operations.concatenated(arrays)

    def _read_loops(self, tokens: list[Token], opener: Token, clauses: list[Span]) -> Array:
        """Read sum(body for i in range(n) ...), the same with mean, or [body for i in range(n)]."""
        if opener.text not in ("sum", "mean", "[") or (opener.text == "[" and len(clauses) > 2):
            raise Misfit("for stands in sum(...) and mean(...), or once in a list: [x[i] for i in range(n)].")
        outer, known = dict(self._indices), len(self.builder.requirements)

        def read(is_wide: bool) -> tuple[Array, list[tuple[Range, list[Array]]]]:
            self._indices, ranges = dict(outer), []
            del self.builder.requirements[known:]
            for clause in clauses[1:]:
                (start, stop), *conditions = self._split(tokens, clause, "if")
                found = self._read_range(tokens, start, stop, is_wide)
                ranges.append((found, [self._read_span(tokens, condition) for condition in conditions]))
            return self._read_span(tokens, clauses[0]), ranges

        integers = set(self.builder.integers)
        array, ranges = read(is_wide=False)
        words = {token.text for token in tokens[slice(*clauses[0])]}
        limits = {token.text for start, stop in clauses[1:] for token in tokens[start + 1 : stop]}
        unused = self._indices.keys() - outer.keys() - words - limits
        if unused and (stray := (self.builder.integers.keys() - integers - limits) & words):
            message = (
                f"this runs over {min(unused)}, but its terms have the index {min(stray)}. Is one of them mistyped?"
            )
            warn(str(self._error(opener, message)))
        if len(self.builder.requirements) == known and any(found.mask for found, _ in ranges):
            # A sum over j < i has no end cases if j runs over the whole axis too. That needs its indices to allow it.
            with suppress(SchuradError):
                wide = read(is_wide=True)
                array, ranges = wide if len(self.builder.requirements) == known else (array, ranges)
            del self.builder.requirements[known:]
        self._indices, count = outer, operations.constant(1)
        for (loop, _, mask), conditions in reversed(ranges):
            if any(condition.rank for condition in conditions):
                raise Misfit("the condition after if must be a scalar.")
            for condition in filter(None, [mask, *conditions]):
                if opener.text == "[":
                    raise Misfit("the length of this list would vary.")
                array, count = self.builder.masked(array, condition), self.builder.masked(count, condition)
            if opener.text == "[" and array.rank == 2:
                raise Misfit("an array has two axes at most.")
            array, count = operations.closed(array, loop, opener.text == "["), operations.closed(count, loop, False)
        return operations.elementwise(ops.DIV, array, count) if opener.text == "mean" else array

    def _read_range(self, tokens: list[Token], start: int, stop: int, is_wide: bool) -> Range:
        """Read `i in range(...)`, and make i the name of the index."""
        name, words = tokens[start], [token.text for token in tokens[start + 1 : start + 4]]
        if name.kind != "name" or words != ["in", "range", "("] or self._closers[start + 3] + 1 != stop:
            raise self._error(name, "after for, write i in range(n) or i in range(1, n). The end is left out.")
        if name.text in FUNCTIONS or name.text == "pi":
            raise self._error(name, f"{name.text} is built in. Give this index another name.")
        limits = [self._read_span(tokens, item) for item in self._items(tokens, start + 3)]
        with self._at(tokens[start + 2]):
            if len(limits) > 3:
                raise Misfit(f"range takes 1, 2 or 3 arguments, not {len(limits)}.")
            first, end = limits[:2] if len(limits) > 1 else (operations.constant(0), limits[0])
            found = self.builder.range(first, end, self._step(limits[2]) if len(limits) > 2 else 1, is_wide)
        self._indices[name.text] = self.builder.keep(found.value)
        return found

    @staticmethod
    def _step(array: Array) -> int:
        if array.whole is None or (array.whole.number or 0) < 1:
            raise Misfit("a step must be a whole number from 1 up.")
        return array.whole.constant

    def _read_index(self, tokens: list[Token], at: int, array: Array) -> int:
        subscripts: list[Array | Slice] = []
        with self._at(tokens[at]):
            for axis, item in enumerate(self._items(tokens, at)):
                if len(parts := self._split(tokens, item, ":")) == 1:
                    subscripts.append(self._read_span(tokens, item))
                    continue
                if len(parts) > 3:
                    raise Misfit("a slice is start:stop or start:stop:step.")
                start, stop, step = (*(self._read_span(tokens, p) if p[0] < p[1] else None for p in parts), None)[:3]
                if stop is not None and (stop.whole,) == array.shape[axis : axis + 1]:
                    advice = "indices start at 0, and the end is left out. For all items, write [:] and not "
                    advice += f"[1:{stop.whole}]."
                    warn(str(self._error(tokens[parts[1][0]], advice)))
                subscripts.append(Slice(start, stop, 1 if step is None else self._step(step)))
            for token in tokens[at : self._closers[at]]:
                if token.text in _NO_INDEX and token.text not in (*self._indices, *self.lines, *self.builder.integers):
                    raise self._error(token, _NO_INDEX[token.text])
            result = self.builder.index(array, subscripts, self.source.place(tokens[at].start).lower())
        value = self.builder.keep(result)
        if array.rank == 2 and result.rank == 1 and not isinstance(subscripts[0], Slice):
            self._either_way.add(value)
        return value

    # Names and statements

    def _read_atom(self, tokens: list[Token], at: int) -> Value:
        text = tokens[at].text
        if text in self._indices:
            return self._indices[text]
        value = super()._read_atom(tokens, at)
        if text == "I" and text not in self.lines and isinstance(value, int) and not self.builder.arrays[value].rank:
            self._identities.add(value)
        return value

    def _define(self, name: Token, value: Value | None) -> None:
        if isinstance(value, int):
            array = self.builder.arrays[value]
            self._named.append(graph.labelled("line", (name.text, array.is_row), array.node))
            kept = self.builder.keep(array._replace(node=self._named[-1]))
            for marked in (self._identities, self._either_way):
                marked |= {kept} if value in marked else set()
            value = kept
        super()._define(name, value)

    def _read_declaration(self, tokens: list[Token], colon: int) -> None:
        names, bracket = tokens[:colon:2], colon + 1
        if colon % 2 == 0 or any(t.kind != "name" for t in names) or any(t.text != "," for t in tokens[1:colon:2]):
            raise self._error(tokens[colon], f"':' cannot stand here. {_DECLARATION} {CHOICE}")
        if tokens[bracket].text != "[":
            raise self._error(tokens[bracket], f"expected a shape in square brackets. {_DECLARATION}")
        items, words = self._items(tokens, bracket), tokens[self._closers[bracket] + 1 : -1]
        with self._at(tokens[bracket]):
            shape: Shape = tuple(self.builder.size(self._read_span(tokens, item)) for item in items)
            if len(shape) > 2:
                raise Misfit("an array has two axes at most.")
        if words and [word.text for word in words] != ["symmetric"]:
            raise self._error(words[0], f"only ';' or the word symmetric can follow a shape. {_DECLARATION}")
        if words and shape != shape[:1] * 2:
            raise self._error(words[0], "only a square matrix can be symmetric.")
        for name in names:
            if name.text in FUNCTIONS or name.text == "pi":
                raise self._error(name, f"{name.text} is built in. Give this array another name.")
            if name.text in self.lines or name.text in self.builder.free or name.text in self.declared:
                raise self._error(name, f"{name.text} is already in use. Declare an array once, before its first use.")
            self.builder.declare(name.text, shape, symmetric=bool(words))

    def _find_closers(self, tokens: list[Token]) -> None:
        opened, self._closers = [], {}
        for at, token in enumerate(tokens):
            if token.text in CLOSERS:
                opened.append(at)
            elif token.text in CLOSERS.values():
                self._closers[opened.pop()] = at

    def read_arrays(self, statements: list[list[Token]], wrt: Variables) -> ArrayFunction:
        is_declaration = False
        for k, tokens in enumerate(statements):
            self._find_closers(tokens)
            is_last, whole = tokens is statements[-1], (0, len(tokens) - 1)
            follows_declaration, parts = is_declaration, self._split(tokens, whole, ":")
            if is_declaration := len(parts) > 1:
                self._read_declaration(tokens, parts[0][1])
                if is_last:
                    raise self._error(tokens[-1], "the formula ends with a declaration. Add the result: f(x) = ...")
                continue
            if k and not follows_declaration:
                diagnostics.refuse_broken_line(self.source, statements[k - 1], tokens)
            left = self._split(tokens, whole, "=")[0]
            name, arguments, at = self._read_left_side(tokens[: left[1] + 1], is_last)
            self._whole_result = (at, whole[1]) if is_last else None
            (value,), _ = self.read_right_side(tokens, at, is_last=False)
            if name is None and not is_last:
                raise self._error(tokens[0], "only the last line can go without a name. Write name = expression.")
            if name is not None:
                self._define(name, None if is_last else value)
        listed = arguments if wrt is None else wrt
        for argument in arguments or ():
            if argument not in self.lines and wrt is not None:
                self.builder.name(argument)
        variables = None if listed is None else [str(item) for item in self._read_variables(listed)]
        function = self.builder.function(self._array(value, tokens[at]), variables, self._named)
        return replace(function, source=(self.source.text, variables), result_name=name and name.text)

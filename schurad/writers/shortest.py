"""The shortest way to write one small expression: factored, with identities applied, and in the user's own quantities.

The expression is treated as a rational function of its symbols and its calls. A line such as p = 1/(1 + exp(-eta)) can
be solved for the call, and putting exp(-eta) = (1 − p)/p into an entry may then leave something as short as p(1 − p).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping

import sympy
from sympy.simplify.fu import TR5, TR6, TR10i

_MOST_FACTORINGS = 150  # for one closed form. It is a count and not a time, so that every machine prints the same
_MOST_SYMBOLS, _MOST_DIVISORS, _HIGHEST_POWER, _MOST_TERMS = 10, 3, 6, 60  # beyond these, SymPy's algebra is too slow
_MOST_LINES_IN_ENTRY, _BEAM = 4, 2
_MOST_NESTED, _MOST_FACTORED = 16, 22  # terms
Lines = Mapping[sympy.Symbol, sympy.Expr]


def size(expression: sympy.Basic, most: float = math.inf) -> int:
    """Count the symbols and operators that a reader sees, and stop once the count exceeds `most`."""
    count, waiting = 0, [expression]
    while waiting and count <= most:
        part = waiting.pop()
        if part.is_Add:
            count += len(part.args) - 1 + (-1 in part.args) + _is_all_negative(part)
        elif not (part.is_Mul or part.is_Pow):  # products and powers are written without an operator
            count += 1
        waiting += [operand for operand in part.args if operand != -1]  # −1 is only a sign or a fraction bar
    return count


def _is_all_negative(total: sympy.Expr) -> bool:
    return all(term.as_coeff_Mul()[0].is_negative for term in total.args)


def with_common_factors_out(value: sympy.Expr) -> sympy.Expr:
    """Take common factors out of the outermost sums, and write −(a − b) as b − a, unless the result is longer."""
    if not value.is_Add and not (value.is_Mul and any(factor.is_Add for factor in value.args)):
        return value
    collected = [
        sympy.gcd_terms(factor, fraction=False) if factor.is_Add else factor for factor in sympy.Mul.make_args(value)
    ]
    coefficient, factors = sympy.Mul(*collected).as_coeff_mul()
    sums = [k for k, f in enumerate(factors) if f.is_Add and any(term.could_extract_minus_sign() for term in f.args)]
    k = next((k for k in sums if _is_all_negative(factors[k])), sums[0] if sums and coefficient < 0 else None)
    if k is not None:
        collected = [-coefficient, *factors[:k], -factors[k], *factors[k + 1 :]]
    return min(sympy.Mul(*collected), value, key=size)


def without_signs(value: sympy.Basic) -> sympy.Basic:
    """Write sign(t)/|t| as 1/t, and so on. Where t divides, it is not 0, so sign(t)² is 1."""

    def simplified(product: sympy.Expr) -> sympy.Expr:
        powers = product.as_powers_dict()
        for sign in [base for base in powers if isinstance(base, sympy.sign) and powers[base].is_Integer]:
            t = sign.args[0]
            count, power = powers[sign], powers.get(sympy.Abs(t), sympy.S.Zero)
            if power.is_Integer and power < 0 and (count + power).is_even:
                product *= t**power / sign**count / sympy.Abs(t) ** power
            elif sympy.S(power + powers.get(t, 0)).is_negative:
                product *= sign ** (count % 2 - count)
        return product

    return value.replace(lambda part: part.is_Mul and part.has(sympy.sign), simplified)


def _terms_when_expanded(value: sympy.Basic) -> float:
    if value.is_Add or value.is_Mul:
        return (sum if value.is_Add else math.prod)(map(_terms_when_expanded, value.args))
    return (
        _terms_when_expanded(value.base) ** min(value.exp, 9)
        if value.is_Pow and value.exp.is_Integer and value.exp > 0
        else 1
    )


def _nested(total: sympy.Expr) -> sympy.Expr:
    """Take the symbol that most terms have out of them, and go on in both parts: k z + z − d is (k + 1) z − d."""
    terms = sympy.Add.make_args(total)
    having = {
        symbol: [term for term in terms if (power := term.as_powers_dict().get(symbol, 0)) and power > 0]
        for symbol in sorted(total.free_symbols, key=sympy.default_sort_key)
    }
    chosen = max(having.values(), key=len, default=[])
    if not 2 <= len(chosen) <= _MOST_NESTED:
        return total
    parts = list(map(sympy.factor, [part := sympy.Add(*chosen), total - part]))
    if parts[0].is_Add:
        return total
    return min(sympy.Add(*map(_with_sums_nested, parts)), total, key=size)


def _with_sums_nested(product: sympy.Expr) -> sympy.Expr:
    powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(product))
    nested = [(_nested(base) if base.is_Add else base) ** power for base, power in powers]
    return min(with_common_factors_out(sympy.Mul(*nested)), product, key=size) if len(nested) > 1 else nested[0]


class EntryShortener:
    """`lines` has the user's definitions in order, each in terms of the earlier ones."""

    def __init__(self, lines: Lines) -> None:
        self._lines, self._budget = lines, _MOST_FACTORINGS
        self._dummies: dict[sympy.Expr, sympy.Dummy] = {}  # by the call or power that each one hides
        self._factored = functools.cache(self._factor)
        self._rational_lines = {name: self._rational(value) for name, value in lines.items()}

    def shortest(self, entry: sympy.Expr) -> sympy.Expr:
        if entry.is_Atom or entry.has(sympy.Piecewise):
            return entry
        starts = dict.fromkeys([entry, *self._with_identities(entry)])
        best = min(starts, key=size)
        return min([*(self._in_lines(start) for start in dict.fromkeys([entry, best])), best], key=size)

    def _with_identities(self, entry: sympy.Expr) -> Iterator[sympy.Expr]:
        """Yield the entry with sums of products of sines and cosines merged, with and without the lines written out."""
        written_out = functools.reduce(
            lambda value, name: value.xreplace({name: self._lines[name]}), reversed(list(self._lines)), entry
        )
        for value in dict.fromkeys([entry, written_out]):
            if value.has(sympy.sin) and value.has(sympy.cos) and size(value, 200) < 200 and self._budget > 0:
                numerator, denominator = value.as_numer_denom() if value.is_Mul else (value, sympy.S.One)
                if _terms_when_expanded(numerator) <= _MOST_TERMS:
                    self._budget -= 3
                    expanded = _expanded(numerator)
                    yield from (TR10i(_expanded(rule(expanded))) / denominator for rule in (TR5, TR6))

    def _dummy(self, value: sympy.Expr) -> sympy.Dummy:
        return self._dummies.setdefault(value, sympy.Dummy(f"#{len(self._dummies):03}"))

    def _rational(self, value: sympy.Expr) -> sympy.Expr:
        """Hide calls and general powers behind symbols. exp(−a) and xᵖ⁻¹ share theirs with exp(a) and xᵖ."""
        if isinstance(value, sympy.exp) or (value.is_Pow and not value.exp.is_Rational):
            base, exponent = value.as_base_exp()
            whole, rest = exponent.as_coeff_Add()
            parts = (term.as_coeff_Mul() for term in sympy.Add.make_args(rest))
            powers = (
                self._dummy(base**part) ** k if k.is_Integer else self._dummy(base ** (abs(k) * part)) ** sympy.sign(k)
                for k, part in parts
            )
            is_plain = whole.is_Integer and base != sympy.E
            return sympy.Mul(
                *powers, self._rational(base) ** whole if is_plain else self._dummy(base**whole) if whole else 1
            )
        if value.is_Pow and not value.exp.is_Integer and not value.is_number:
            whole, part = divmod(value.exp.p, value.exp.q)
            return (
                self._rational(value.base) ** whole * self._dummy(value.base ** sympy.Rational(1, value.exp.q)) ** part
            )
        if value.is_Add or value.is_Mul or (value.is_Pow and value.exp.is_Integer):
            return value.func(*map(self._rational, value.args))
        return value if value.is_Symbol or value.is_Rational else self._dummy(value)

    def _unhidden(self, rational: sympy.Expr) -> sympy.Expr:
        return rational.xreplace({dummy: hidden for hidden, dummy in self._dummies.items()})

    def _restored(self, rational: sympy.Expr) -> sympy.Expr:
        value = self._unhidden(rational)
        return with_common_factors_out(
            sympy.powsimp(value, combine="exp") if value.has(sympy.exp, sympy.Pow) else value
        )

    def _factor(self, rational: sympy.Expr) -> sympy.Expr:
        """Return the shorter of the factored whole, and the sum of the factored terms."""
        powers = rational.atoms(sympy.Pow)
        divisors = {power.base for power in powers if power.base.is_Add and power.exp < 0}
        is_small = len(rational.free_symbols) <= _MOST_SYMBOLS and len(divisors) <= _MOST_DIVISORS
        is_small = is_small and all(abs(power.exp) <= _HIGHEST_POWER for power in powers)
        if not is_small or self._budget <= 0 or _terms_when_expanded(rational) > _MOST_FACTORED:
            return rational
        self._budget -= 1
        whole = sympy.factor(rational)
        forms = [_with_sums_nested(whole), rational]
        numerator, denominator = sympy.fraction(whole)
        if not denominator.has(sympy.Add) and _terms_when_expanded(numerator) <= _MOST_TERMS:
            forms.append(_nested(sympy.Add(*(term / denominator for term in sympy.Add.make_args(numerator.expand())))))
        elif rational.is_Add:
            forms.append(sympy.Add(*(with_common_factors_out(sympy.factor(term)) for term in rational.args)))
        return min(forms, key=self._length)

    def _length(self, rational: sympy.Expr) -> int:
        return size(self._unhidden(rational))

    def _in_lines(self, entry: sympy.Expr) -> sympy.Expr:
        """Bring in one line after another, and follow the few shortest results each time."""
        best = self._factored(self._rational(entry))
        states: list[tuple[sympy.Expr, Lines]] = [(best, self._rational_lines)]
        for _ in range(_MOST_LINES_IN_ENTRY):
            found = {value: lines for state in states for value, lines in self._substitutions(*state)}
            states = sorted(found.items(), key=lambda state: self._length(state[0]))[:_BEAM]
            states = [state for state in states if self._length(state[0]) <= 1.5 * self._length(best)]
            best = min([best, *(value for value, _ in states)], key=self._length)
        return self._restored(best)

    def _substitutions(self, value: sympy.Expr, lines: Lines) -> Iterator[tuple[sympy.Expr, Lines]]:
        """Solve a line for one of its parts, and put that into the value and into the other lines."""
        for name, definition in lines.items():
            parts = sorted(definition.free_symbols, key=sympy.default_sort_key)
            calls = [part for part in parts if isinstance(part, sympy.Dummy) and part in value.free_symbols]
            for part in calls[:2] or (parts[:2] if value.free_symbols >= set(parts) else []):
                if self._budget > 0 and (solution := _solved(name, definition, part)) is not None:
                    others = {
                        other: known.xreplace({part: solution}) for other, known in lines.items() if other != name
                    }
                    if not (new := self._factored(value.xreplace({part: solution}))).has(sympy.nan, sympy.zoo):
                        yield new, others


def _expanded(value: sympy.Expr) -> sympy.Expr:
    return value.expand(power_exp=False, power_base=False, log=False)


@functools.lru_cache(maxsize=256)
def _solved(name: sympy.Symbol, definition: sympy.Expr, part: sympy.Symbol) -> sympy.Expr | None:
    """Solve name = definition for a part, if the definition is (a part + b)/(c part + d) with a d ≠ b c."""
    if size(definition, 60) > 60 or _terms_when_expanded(definition) > _MOST_TERMS:
        return None
    sides = [sympy.Poly(side, part).all_coeffs() for side in sympy.fraction(sympy.cancel(definition))]
    if max(map(len, sides)) != 2:
        return None
    (a, b), (c, d) = ([0, *side][-2:] for side in sides)
    return (name * d - b) / (a - name * c)

"""Make a small closed form easy to read, which is not the same as making it cheap to evaluate.

The derivative's program shares every product. A reader would rather see μθ(θ + y)/(μ + θ)² than five steps that lead
to it. So this module inlines short steps, takes out common factors, and tries to factor each entry. Steps that the user
has named are always kept.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import sympy

from schurad.tape.function import Function
from schurad.writers.symbolic import Steps

# Sizes are in symbols and operators, as `_size` counts them.
_MOST_STEPS, _MOST_ENTRIES = 80, 320  # a longer closed form is left as it is
_SIZE_OF_A_LINE = 5  # what a further line and its name cost the reader
_LARGEST_INLINED = 59
_LARGEST_FACTORED_ENTRY, _LARGEST_FACTORED_TOTAL = 90, 900  # beyond these, SymPy's `factor` is too slow
_FACTORED_ALLOWANCE = 1.2  # a factored form may be this much longer and still win, because products read more easily


def tidy(steps: Steps, entries: list[sympy.Expr], function: Function) -> tuple[Steps, list[sympy.Expr]]:
    """Return steps and entries with the same values that are easier to read."""
    values = [value for _, value in steps]
    has_conditions = not all(value.is_commutative for value in values)  # a step that is an "and", "or" or "not"
    if len(steps) > _MOST_STEPS or len(entries) > _MOST_ENTRIES or has_conditions:
        return steps, entries
    draft = _Draft(steps, entries, set(function.lines)).inline_short_steps()
    if not any(value.has(sympy.Piecewise) for value in values + entries):
        factored, draft = draft.factor_entries(), draft.take_out_common_factors()
        if factored and factored.size() <= _FACTORED_ALLOWANCE * draft.size():
            draft = factored
    # Number the steps that are left from the start again.
    new_names = function.step_names()
    renamed = {
        symbol: sympy.Symbol(next(new_names), **symbol.assumptions0)
        for symbol, _ in draft.steps
        if symbol.name not in draft.user_names
    }
    steps = [(renamed.get(symbol, symbol), value.xreplace(renamed)) for symbol, value in draft.steps]
    return steps, [entry.xreplace(renamed) for entry in draft.entries]


@dataclass(frozen=True)
class _Draft:
    """One way to write the closed form. Each method returns another way, and leaves this one unchanged."""

    steps: Steps
    entries: list[sympy.Expr]
    user_names: set[str]  # the steps with these names are the user's own lines

    def size(self) -> int:
        return sum(_SIZE_OF_A_LINE + _size(value) for _, value in self.steps) + sum(map(_size, self.entries))

    def inline_short_steps(self) -> _Draft:
        """Drop unused steps, and inline each generated step for which that makes the whole no longer."""
        # The steps come first, then the entries. A step that is dropped or inlined leaves this dictionary.
        values = dict(enumerate([value for _, value in self.steps] + self.entries))
        for k, (symbol, _) in reversed(list(enumerate(self.steps))):
            users = [j for j, value in values.items() if j > k and value.has_free(symbol)]
            uses, size = sum(values[j].count(symbol) for j in users), _size(values[k])
            is_short = (uses <= 1 or (uses - 1) * (size - 1) <= _SIZE_OF_A_LINE) and size <= _LARGEST_INLINED
            if not uses or (is_short and symbol.name not in self.user_names):
                substitution = {symbol: values.pop(k)}
                values.update({j: values[j].xreplace(substitution) for j in users})
        steps = [(symbol, values.pop(k)) for k, (symbol, _) in enumerate(self.steps) if k in values]
        return replace(self, steps=steps, entries=list(values.values()))

    def take_out_common_factors(self) -> _Draft:
        """Write 2a + 2b as 2(a + b). Then move each step's numeric coefficient to its users, if that is shorter."""
        steps = [(name, value if name.name in self.user_names else _collect(value)) for name, value in self.steps]
        draft = replace(self, steps=steps, entries=list(map(_collect, self.entries)))
        for k, (symbol, _) in enumerate(self.steps):
            coefficient, rest = draft.steps[k][1].as_coeff_Mul()
            if coefficient != 1 and symbol.name not in self.user_names:
                scaled = {symbol: coefficient * symbol}
                steps = [(name, rest if name == symbol else value.xreplace(scaled)) for name, value in draft.steps]
                moved = replace(self, steps=steps, entries=[entry.xreplace(scaled) for entry in draft.entries])
                draft = min(draft, moved, key=_Draft.size)
        return draft

    def factor_entries(self) -> _Draft | None:
        """Inline every generated step, factor the entries, and name what they then share. None means too large."""
        inlined: dict[sympy.Symbol, sympy.Expr] = {}
        for symbol, value in self.steps:
            if symbol.name not in self.user_names:
                inlined[symbol] = value.xreplace(inlined)
                if _size(inlined[symbol], _LARGEST_FACTORED_ENTRY) > _LARGEST_FACTORED_ENTRY:
                    return None
        lines = [(symbol, value.xreplace(inlined)) for symbol, value in self.steps if symbol.name in self.user_names]
        entries = [entry.xreplace(inlined) for entry in self.entries]
        sizes = [_size(entry) for entry in entries]
        if max(sizes, default=0) > _LARGEST_FACTORED_ENTRY or sum(sizes) > _LARGEST_FACTORED_TOTAL:
            return None
        names = (sympy.Dummy(f"#{k}", real=True) for k in itertools.count())
        shared, entries = sympy.cse([_factor_if_shorter(entry) for entry in entries], names, order="none")
        return replace(self, steps=lines + shared, entries=entries).inline_short_steps().take_out_common_factors()


def _size(expression: sympy.Basic, most: float = math.inf) -> int:
    """Count the symbols and operators that a reader sees, and stop once the count exceeds `most`."""
    count, waiting = 0, [expression]
    while waiting and count <= most:
        part = waiting.pop()
        if part.is_Add:
            count += len(part.args) - 1
        elif not (part.is_Mul or part.is_Pow):  # products and powers are written without an operator
            count += 1
        waiting += [operand for operand in part.args if operand != -1]  # −1 is only a sign or a fraction bar
    return count


def _collect(value: sympy.Expr) -> sympy.Expr:
    """Take common factors out of the outermost sums, and write −(a − b) as b − a, unless the result is longer."""
    if not value.is_Add and not (value.is_Mul and any(factor.is_Add for factor in value.args)):
        return value
    collected = [
        sympy.gcd_terms(factor, fraction=False) if factor.is_Add else factor for factor in sympy.Mul.make_args(value)
    ]
    coefficient, factors = sympy.Mul(*collected).as_coeff_mul()
    k = next((k for k, factor in enumerate(factors) if factor.is_Add and coefficient < 0), None)
    if k is not None and any(term.could_extract_minus_sign() for term in factors[k].args):
        collected = [-coefficient, *factors[:k], -factors[k], *factors[k + 1 :]]
    return min(sympy.Mul(*collected), value, key=_size)


def _factor_if_shorter(entry: sympy.Expr) -> sympy.Expr:
    """Factor an entry that is a rational function of a few symbols and calls, with small powers."""
    powers = entry.atoms(sympy.Pow)
    has_small_integer_powers = all(power.exp.is_Integer and abs(power.exp) < 7 for power in powers)
    if entry.has(sympy.Float, sympy.Piecewise) or not has_small_integer_powers:
        return entry
    # Calls are hidden behind symbols. SymPy would multiply out their arguments, and would split exp(a - b) into
    # factors that can overflow.
    calls = {call: sympy.Dummy() for call in sorted(entry.atoms(sympy.Function, sympy.Derivative, sympy.Subs), key=str)}
    rational = entry.xreplace(calls)
    if len(rational.free_symbols) > 7 or sum(power.base.is_Add for power in powers) > 3:
        return entry
    return min(entry, sympy.factor(rational).xreplace({dummy: call for call, dummy in calls.items()}), key=_size)

"""Make a small closed form easy to read, which is not the same as making it cheap to evaluate.

The derivative's program shares every product. A reader would rather see μθ(θ + y)/(μ + θ)² than five steps that lead
to it. So this module inlines short steps, takes out common factors, and looks for the shortest form of each entry
(see `shortest.py`). A step that the user has named is kept wherever it is used, and costs the reader nothing.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass, replace

import sympy

from schurad.tape.function import Function
from schurad.writers.shortest import EntryShortener, size, with_common_factors_out, without_signs
from schurad.writers.symbolic import Steps

# Sizes are in symbols and operators, as `size` counts them.
_MOST_STEPS, _MOST_ENTRIES = 80, 320  # a longer closed form is left as it is
_SIZE_OF_A_LINE = 5  # what a further line and its name cost the reader
_LARGEST_INLINED = 59
_LARGEST_FACTORED_ENTRY, _LARGEST_FACTORED_TOTAL = 150, 1200  # beyond these, SymPy's `factor` is too slow
_FACTORED_ALLOWANCE = 1.2  # a factored form may be this much longer and still win, because products read more easily


def tidy(steps: Steps, entries: list[sympy.Expr], function: Function, lines: Steps) -> tuple[Steps, list[sympy.Expr]]:
    """Return steps and entries with the same values that are easier to read. `lines` are the user's, as written."""
    values = [value for _, value in steps]
    has_conditions = not all(value.is_commutative for value in values)  # a step that is an "and", "or" or "not"
    if len(steps) > _MOST_STEPS or len(entries) > _MOST_ENTRIES or has_conditions:
        return steps, entries
    draft = _Draft(steps, entries, set(function.lines)).inline_short_steps()
    if not any(value.has(sympy.Piecewise) for value in values + entries):
        factored, draft = draft.factor_entries(lines), draft.take_out_common_factors()
        if factored and factored.size() <= _FACTORED_ALLOWANCE * draft.size():
            draft = factored
    # Number the steps that are left from the start again.
    new_names = function.step_names()
    renamed = {
        symbol: sympy.Symbol(next(new_names), **symbol.assumptions0)
        for symbol, _ in draft.steps
        if symbol.name not in draft.user_names
    }
    steps = [(renamed.get(symbol, symbol), without_signs(value.xreplace(renamed))) for symbol, value in draft.steps]
    return steps, [without_signs(entry.xreplace(renamed)) for entry in draft.entries]


@dataclass(frozen=True)
class _Draft:
    """One way to write the closed form. Each method returns another way, and leaves this one unchanged."""

    steps: Steps
    entries: list[sympy.Expr]
    user_names: set[str]  # the steps with these names are the user's own lines

    def size(self) -> int:
        generated = (value for name, value in self.steps if name.name not in self.user_names)
        return sum(_SIZE_OF_A_LINE + size(value) for value in generated) + sum(map(size, self.entries))

    def inline_short_steps(self) -> _Draft:
        """Drop unused steps, and inline each generated step for which that makes the whole no longer."""
        # The steps come first, then the entries. A step that is dropped or inlined leaves this dictionary.
        values = dict(enumerate([value for _, value in self.steps] + self.entries))
        for k, (symbol, _) in reversed(list(enumerate(self.steps))):
            users = [j for j, value in values.items() if j > k and value.has_free(symbol)]
            uses, length = sum(values[j].count(symbol) for j in users), size(values[k])
            is_short = (uses <= 1 or (uses - 1) * (length - 1) <= _SIZE_OF_A_LINE) and length <= _LARGEST_INLINED
            if not uses or (is_short and symbol.name not in self.user_names):
                substitution = {symbol: values.pop(k)}
                values.update({j: values[j].xreplace(substitution) for j in users})
        steps = [(symbol, values.pop(k)) for k, (symbol, _) in enumerate(self.steps) if k in values]
        return replace(self, steps=steps, entries=list(values.values()))

    def take_out_common_factors(self) -> _Draft:
        """Write 2a + 2b as 2(a + b). Then move each step's numeric coefficient to its users, if that is shorter."""
        steps = [
            (name, value if name.name in self.user_names else with_common_factors_out(value))
            for name, value in self.steps
        ]
        draft = replace(self, steps=steps, entries=list(map(with_common_factors_out, self.entries)))
        for k, (symbol, _) in enumerate(self.steps):
            coefficient, rest = draft.steps[k][1].as_coeff_Mul()
            if coefficient != 1 and symbol.name not in self.user_names:
                scaled = {symbol: coefficient * symbol}
                steps = [(name, rest if name == symbol else value.xreplace(scaled)) for name, value in draft.steps]
                moved = replace(self, steps=steps, entries=[entry.xreplace(scaled) for entry in draft.entries])
                draft = min(draft, moved, key=_Draft.size)
        return draft

    def factor_entries(self, lines: Steps) -> _Draft | None:
        """Inline every generated step, factor the entries, and name what they then share. None means too large."""
        inlined: dict[sympy.Symbol, sympy.Expr] = {}
        for symbol, value in self.steps:
            if symbol.name not in self.user_names:
                inlined[symbol] = value.xreplace(inlined)
                if size(inlined[symbol], _LARGEST_FACTORED_ENTRY) > _LARGEST_FACTORED_ENTRY:
                    return None
        own = [(symbol, value.xreplace(inlined)) for symbol, value in self.steps if symbol.name in self.user_names]
        lines = lines if dict(own).keys() <= dict(lines).keys() else own
        entries = [without_signs(entry.xreplace(inlined)) for entry in self.entries]
        sizes = [size(entry) for entry in entries]
        if max(sizes, default=0) > _LARGEST_FACTORED_ENTRY or sum(sizes) > _LARGEST_FACTORED_TOTAL:
            return None
        names = (sympy.Dummy(f"#{k}", real=True) for k in itertools.count())
        shortest = functools.cache(
            EntryShortener({name: value for name, value in lines if not value.has(sympy.Piecewise)}).shortest
        )
        shared, entries = sympy.cse(list(map(shortest, entries)), names, order="none")
        return replace(self, steps=lines + shared, entries=entries).inline_short_steps().take_out_common_factors()

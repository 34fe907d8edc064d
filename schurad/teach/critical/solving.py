"""Solve a system of equations over the reals, and say so wherever a solution may have been lost.

Each rule replaces a system by simpler ones that together keep all its real solutions. They may gain some, which
`points.py` weeds out. Where no rule applies, SymPy's own solvers are asked. They drop solutions without notice, so that
always comes with a `Gap`.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import sympy

from schurad.teach.critical.exact import (
    T,
    is_complex,
    is_undefined,
    real_roots,
    reduced,
    sign,
    symbols_in,
    vanishing_factors,
)

# For a function g, all u with g(u) = r. `turn` is a whole multiple of π. Values that are not real are dropped.
_INVERSES: dict[type, Callable[[sympy.Expr, sympy.Expr], list[sympy.Expr]]] = {
    sympy.exp: lambda r, turn: [sympy.log(r)],
    sympy.log: lambda r, turn: [sympy.exp(r)],
    sympy.sin: lambda r, turn: [sympy.asin(r) + 2 * turn, sympy.pi - sympy.asin(r) + 2 * turn],
    sympy.cos: lambda r, turn: [sympy.acos(r) + 2 * turn, -sympy.acos(r) + 2 * turn],
    sympy.tan: lambda r, turn: [sympy.atan(r) + turn],
    sympy.sinh: lambda r, turn: [sympy.asinh(r)],
    sympy.cosh: lambda r, turn: [sympy.acosh(r), -sympy.acosh(r)],
    sympy.tanh: lambda r, turn: [sympy.atanh(r)],
}


@dataclass(frozen=True)
class Gap:
    """Solutions may be missing. They would satisfy these equations, if any are given."""

    equations: tuple[sympy.Expr, ...] = ()


@dataclass(frozen=True)
class Assumption:
    """Solutions may be missing for the values of the parameters that make this value zero."""

    nonzero: sympy.Expr


@dataclass(frozen=True)
class _System:
    """Each equation is a value that must be zero. `point` is the solution so far, in terms of the unknowns."""

    equations: tuple[sympy.Expr, ...]
    unknowns: tuple[sympy.Symbol, ...]
    point: sympy.Tuple
    bases: frozenset[frozenset[sympy.Expr]] = frozenset()  # the systems whose Gröbner basis has been taken on the way

    def unknowns_in(self, *values: sympy.Expr) -> list[sympy.Symbol]:
        symbols = sympy.Tuple(*values).free_symbols
        return [unknown for unknown in self.unknowns if unknown in symbols]

    def replacing(self, equation: sympy.Expr, *new: sympy.Expr) -> _System:
        return replace(self, equations=(*new, *(other for other in self.equations if other != equation)))

    def putting(self, values: dict[sympy.Symbol, sympy.Expr]) -> _System:
        equations = tuple(equation.xreplace(values) for equation in self.equations)
        return replace(self, equations=equations, point=self.point.xreplace(values))

    def polynomials(self, degree: int) -> Iterator[tuple[sympy.Expr, sympy.Symbol, list[sympy.Expr]]]:
        """Yield each equation that has this degree in an unknown, with the unknown and the coefficients."""
        for equation in self.equations:
            for x in reversed(self.unknowns_in(equation)):
                if equation.is_polynomial(x) and (polynomial := equation.as_poly(x)) and polynomial.degree() == degree:
                    yield equation, x, polynomial.all_coeffs()

    @property
    def is_polynomial(self) -> bool:
        return all(equation.is_polynomial(*self.unknowns) for equation in self.equations)


Branches = list[_System] | None  # what a rule gives: None if it does not apply


def candidates(
    equations: Iterable[sympy.Expr], unknowns: tuple[sympy.Symbol, ...]
) -> Iterator[sympy.Tuple | Gap | Assumption]:
    """Yield points among which is every real solution, unless a gap or an assumption is yielded too.

    A point may be a family: it may hold unknowns, which are then free, and integer symbols.
    """
    waiting, seen = [_System(tuple(equations), unknowns, sympy.Tuple(*unknowns))], set()
    while waiting:
        system = waiting.pop()
        key = frozenset(system.equations), system.point, system.bases
        if key in seen or is_undefined(sympy.Tuple(*system.equations, system.point)):  # that is outside the domain
            continue
        seen.add(key)
        try:
            for result in _step(system):
                if isinstance(result, _System):
                    waiting.append(result)
                else:
                    yield result
        except Exception:  # SymPy has many ways to give up
            yield Gap()


def _step(system: _System) -> Iterator[_System | sympy.Tuple | Gap | Assumption]:
    """Factor the equations. Split the system at a product or, if there is none, apply the first rule that fits."""
    equations = [equation for equation in system.equations if not _is_zero(equation)]
    products = sorted(map(vanishing_factors, equations), key=len)
    if products and not products[0]:
        return
    for factor in itertools.chain(*products):
        if not system.unknowns_in(factor):
            is_of_parameters = symbols_in(factor) and not factor.has(sympy.Dummy)
            yield Assumption(factor) if is_of_parameters else Gap()
    products = sorted(([factor for factor in product if system.unknowns_in(factor)] for product in products), key=len)
    if not all(products):
        return
    system = replace(system, equations=tuple(dict.fromkeys(sympy.Mul(*product) for product in products)))
    if not products:
        yield system.point
    elif (branches := _first_rule(system, products)) is not None:
        yield from reversed(branches)
    else:
        yield Gap(system.equations)
        yield from _by_sympy(system)


def _is_zero(equation: sympy.Expr) -> bool:
    return bool(reduced(equation) == 0 if symbols_in(equation) else sign(equation) == 0)


def _first_rule(system: _System, products: list[list[sympy.Expr]]) -> Branches:
    if factors := next((product for product in products if len(product) > 1), None):
        simple = replace(system, equations=tuple(product[0] for product in products if len(product) == 1))
        if (found := _easy_linear_equation(simple)) is not None:  # that saves doing so in every branch
            return _solved_linear(system, *found)
        return [system.replacing(sympy.Mul(*factors), factor) for factor in factors]
    return next((branches for rule in _RULES if (branches := rule(system)) is not None), None)


def _terms_of_one_sign(system: _System) -> Branches:
    """A sum such as x⁴ + y² is zero only where each term is."""
    for equation in system.equations:
        terms = sympy.Add.make_args(equation)
        if len(terms) > 1 and all(term.is_nonnegative for term in terms):
            return [system.replacing(equation, *terms)]
    return None


def _easy_linear_equation(system: _System) -> tuple[sympy.Expr, sympy.Symbol, list[sympy.Expr]] | None:
    """Find an equation a·x + b = 0 whose a has no unknowns. A number is better than a formula in the parameters."""
    easy = [found for found in system.polynomials(1) if not system.unknowns_in(found[2][0])]
    return min(easy, key=lambda found: (len(found[2][0].free_symbols), len(found[0].free_symbols)), default=None)


def _solved_linear(system: _System, equation: sympy.Expr, x: sympy.Symbol, terms: list[sympy.Expr]) -> list[_System]:
    a, b = terms  # a·x + b = 0, so x = −b/a or a = b = 0
    return [system.replacing(equation).putting({x: -b / a}), system.replacing(equation, a, b)]


def _easy_linear(system: _System) -> Branches:
    return _solved_linear(system, *found) if (found := _easy_linear_equation(system)) else None


def _any_linear(system: _System) -> Branches:
    return _solved_linear(system, *found) if (found := next(system.polynomials(1), None)) else None


def _real_roots(value: sympy.Expr, x: sympy.Symbol) -> list[sympy.Expr] | None:
    """Isolate all real roots of a polynomial in x alone, if its coefficients are algebraic numbers."""
    if value.free_symbols != {x} or not value.is_polynomial(x):
        return None
    polynomial = sympy.Poly(value.xreplace({x: T}), T, extension=True)
    if (
        polynomial.domain.is_ZZ
        or polynomial.domain.is_QQ
        or (polynomial.domain.is_Algebraic and polynomial.degree() > 2)
    ):
        return real_roots(polynomial)
    return None


def _one_unknown(system: _System, only_if_alone: bool = False) -> Branches:
    for equation in system.equations:
        x, others = system.unknowns_in(equation)[0], system.replacing(equation)
        if (roots := _real_roots(equation, x)) is not None:
            if not (roots and only_if_alone and x in system.unknowns_in(*others.equations)):
                return [others.putting({x: root}) for root in roots]
    return None


def _lone_unknown(system: _System) -> Branches:
    """Take the roots of a polynomial whose unknown is in no other equation."""
    return _one_unknown(system, only_if_alone=True)


def _groebner_basis(system: _System) -> Branches:
    """Eliminate unknowns from polynomials. Parameters and irrational numbers are generators, so nothing is assumed."""
    if len(system.equations) < 2 or not system.is_polynomial or frozenset(system.equations) in system.bases:
        return None
    unknowns = system.unknowns_in(*system.equations)
    others = [g for g in sympy.parallel_poly_from_expr(system.equations)[1].gens if g not in unknowns]
    basis = sympy.groebner(system.equations, *unknowns, *others, order="grevlex", field=True)
    basis = basis.fglm("lex") if basis.is_zero_dimensional else sympy.groebner(basis.exprs, *basis.gens, order="lex")
    return [replace(system, equations=tuple(basis.exprs), bases=system.bases | {frozenset(system.equations)})]


def _shear(system: _System) -> Branches:
    """Change coordinates, so that the last one tells finitely many solutions apart.

    The next Gröbner basis then gives the others as polynomials in it (the shape lemma). That needs solutions without
    multiplicity, so each unknown's own square-free polynomial is added (Seidenberg's lemma).
    """
    unknowns = system.unknowns_in(*system.equations)
    if len(unknowns) < 2 or not system.is_polynomial:
        return None
    if set(sympy.parallel_poly_from_expr(system.equations)[1].gens) != set(unknowns):
        return None
    equations = list(system.equations)
    for x in unknowns:
        basis = sympy.groebner(equations, *(y for y in unknowns if y != x), x, order="grevlex", field=True)
        if not basis.is_zero_dimensional:
            return None
        equations.append(sympy.sqf_part(basis.fglm("lex").exprs[-1]))
    *others, last = unknowns
    shifted = last + sum(len(system.bases) ** k * x for k, x in enumerate(others, 1))
    return [replace(system, equations=tuple(equations)).putting({last: shifted})]


def _quadratic(system: _System) -> Branches:
    """Use the quadratic formula, unless that would put the root of an unknown into other equations."""
    for equation, x, (a, b, c) in system.polynomials(2):
        discriminant, others = sympy.factor(b**2 - 4 * a * c), system.replacing(equation)
        if sign(a) and (discriminant.is_nonpositive or sign(discriminant) in (0, -1)):  # only a double root is real
            return [system.replacing(equation, discriminant, 2 * a * x + b)]
        if not system.unknowns_in(a, b, c) or x not in system.unknowns_in(*others.equations):
            roots = [(-b + side * sympy.sqrt(sympy.factor_terms(discriminant.expand()))) / (2 * a) for side in (-1, 1)]
            return [*(others.putting({x: root}) for root in roots), system.replacing(equation, a, b * x + c)]
    return None


def _invert(system: _System) -> Branches:
    """Solve a polynomial in one function, such as 2 cos(u)² − 1 = 0, for that function and then for u."""
    for equation in system.equations:
        polynomial = equation.as_poly()
        calls = [g for g in polynomial.gens if system.unknowns_in(g)] if polynomial else []
        if len(calls) != 1 or calls[0].func not in _INVERSES:
            continue
        y = sympy.Dummy(real=True)
        in_y = polynomial.as_expr(*(y if g == calls[0] else g for g in polynomial.gens))
        degenerate = []
        if (roots := _real_roots(in_y, y)) is None:
            if sympy.degree(in_y, y) != 1:
                continue
            a, b = in_y.as_poly(y).all_coeffs()
            roots, degenerate = [-b / a], [system.replacing(equation, a, b)]
        turn, inverse = sympy.pi * sympy.Dummy("n", integer=True), _INVERSES[calls[0].func]
        values = [value for root in roots if not is_complex(inverse(root, 0)[0]) for value in inverse(root, turn)]
        return [*(system.replacing(equation, calls[0].args[0] - value) for value in values), *degenerate]
    return None


def _remove_root(system: _System) -> Branches:
    """Remove a root w = u^(1/q) from an equation, by its resultant with w^q − u."""
    for equation in system.equations:
        powers = [p for p in equation.atoms(sympy.Pow) if p.exp.is_Rational and p.exp.q > 1 and system.unknowns_in(p)]
        for base in sympy.ordered({power.base for power in powers}):
            own, w = [power for power in powers if power.base == base], sympy.Dummy()
            q = sympy.ilcm(1, *(power.exp.q for power in own))
            in_w = equation.xreplace({power: w ** (power.exp * q) for power in own}).as_numer_denom()[0]
            if in_w.is_polynomial(w) and base.is_polynomial(*system.unknowns):
                return [system.replacing(equation, sympy.resultant(in_w, w**q - base, w))]
    return None


_RULES: list[Callable[[_System], Branches]] = [
    _terms_of_one_sign,
    _easy_linear,
    _lone_unknown,
    _invert,
    _remove_root,
    _groebner_basis,
    _shear,
    _any_linear,
    _one_unknown,
    _quadratic,
]


def _by_sympy(system: _System) -> Iterator[_System | sympy.Tuple]:
    """Ask `solveset`, which knows periodic families, for one unknown. Failing that, ask `solve` for all."""
    for equation in system.equations:
        x, *more = system.unknowns_in(equation)
        if not more and not equation.is_polynomial(x) and (values := _listed(sympy.solveset(equation, x, sympy.Reals))):
            yield from (system.replacing(equation).putting({x: value}) for value in values)
            return
    unknowns = system.unknowns_in(*system.equations)
    if not system.is_polynomial or len(unknowns) <= len(system.equations):  # not Cardano's formula for a curve
        with contextlib.suppress(NotImplementedError):
            for solution in sympy.solve(system.equations, unknowns, dict=True, check=False, simplify=False):
                if not any(value.has(sympy.CRootOf) for value in solution.values()):
                    yield system.point.xreplace(solution)


def _listed(solutions: sympy.Set) -> list[sympy.Expr]:
    """Return those members of a set that it lists, one by one or with an integer symbol."""
    if isinstance(solutions, sympy.Union):
        return [value for part in solutions.args for value in _listed(part)]
    if isinstance(solutions, sympy.ImageSet) and solutions.base_sets == (sympy.Integers,):
        return [solutions.lamda(sympy.Dummy("n", integer=True))]
    return [value for value in solutions if not value.has(sympy.CRootOf)] if solutions.is_FiniteSet else []

"""`Language`, the table that says how a language spells things. The tables themselves are in `languages/`.

A template has `$names` for its parts. One that stands alone on its line takes a list of lines, and indents them all.
"""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from schurad.errors import SchuradError
from schurad.tape.signature import unused_name
from schurad.writers.precedence import Precedence

# Anything but printable ASCII; \ and the trigraph ??/, which continue a line of C; and the /* and */ of a C comment.
_UNSAFE_IN_COMMENT = re.compile(r"[^ -~]|[\\?]|(?<=\*)/|(?<=/)\*")
C_MACRO = r"(M|FP|MATH|HUGE|SNAN)_\w+|NAN|INFINITY|HUGE|MAXFLOAT|DOMAIN|SING|(OVER|UNDER)FLOW|[TP]LOSS|SNAN\w?"
_LONGEST_NAME = 56  # Fortran and MATLAB take 63 characters, and a name may still get a suffix


@dataclass(frozen=True)
class ByRank:
    """Templates for an array `$name` with the lengths `$shape` and `$count` items. A matrix may have more axes."""

    scalar: str = ""
    vector: str = ""
    matrix: str = ""

    def of(self, rank: int) -> str:
        return (self.scalar, self.vector, self.matrix)[min(rank, 2)]


@dataclass(frozen=True, kw_only=True)
class Language:
    """The defaults are those of C."""

    name: str
    comment: str = "/* {} */"
    reserved: str  # a pattern for the names that are illegal, or that would hide something that the code uses
    reserved_functions: str = "(?!)"  # and for those that only a function cannot have
    is_case_sensitive: bool = True
    keeps_unicode: bool = False  # whether a name such as θ stays as it is

    # Expressions. These are templates of `str.format`.
    literal: str = "{}"
    nan: str = "NAN"
    infinity: str = "INFINITY"
    as_real: str = "(double)({})"
    multiply: str = "{} * {}"
    divide: str = "{} / {}"
    sign_precedence: Precedence = Precedence.SIGN
    comparison: str = "({} $sign {})"
    unequal: str = "({} != {})"
    where: str = "({} ? {} : {})"
    logical_and: str = "({} && {})"
    logical_or: str = "({} || {})"
    logical_not: str = "(!{})"
    at_least_zero: str = "({0} > 0 ? {0} : 0)"
    math_function: str = "{}"  # for a function of C's <math.h>,
    renamed: Mapping[str, str] = field(default_factory=dict)  # unless it has a name here
    library: Mapping[str, str] = field(default_factory=dict)  # the functions that perform a whole row of the table
    helpers: Mapping[str, str] = field(default_factory=dict)  # the source of functions that the language lacks
    powers_are_products: bool = True
    is_compiled: bool = True  # then statements are put in an order that suits the registers

    # Arrays. With the origin 0 they are flat and row-major; with the origin 1 they have their shapes.
    origin: int = 0
    item: str = "{}[{}]"
    local: ByRank = ByRank("double $name = 0.0;", *["double $name[$count] = {0.0};"] * 2)  # filled with zeros
    large_local: str = ""  # the same for one that does not fit the stack, or whose size is open
    cleared: str = "for (long long index = 0; index < $count; index++) $name[index] = 0.0;"
    table: str = "static const $type $name[$count] = {\n    $rows\n};"
    table_row: str = "$items"
    separator: str = ","
    table_types: tuple[str, str, str] = ("double", "int", "long long")

    # Statements.
    define: str = "const double $name = $value;"
    define_truth: str = "const int $name = $value;"
    assign: str = "$name = $value;"
    add: str = "$name += $value;"
    loop: str = "for (long long $name = 0; $name < $count; $name++) {\n    $body\n}"
    conditional: str = "if ($condition) $body"
    unused: str = "(void)$name;"
    imports: str = ""  # what a function needs for each mathematical function `$name` that it calls
    # If loops are slow, one index of each becomes the vector `$name`. A part of an array that it selects is a `column`.
    vector_index: str = ""
    column: str = "{}"

    # Routines, which take numbers. One with several results puts them into `results`.
    routine: str = "static double $name($parameters)\n{\n    $prologue\n    $body\n    return $result;\n}\n"
    routine_of_several: str = "static void $name($parameters, double *results)\n{\n    $prologue\n    $body\n}\n"
    routine_parameter: str = "double {}"
    routine_name: str = "{}"
    call_of_several: str = "double $name[$count];\n$function($arguments, $name);"
    result_item: str = "{}[{}]"
    projection: str  # the routine `$name` that sets a symmetric matrix's negative eigenvalues to zero
    call_of_projection: str = "$name($order, $work + $start, $work + $scratch);"

    # The function. A language that returns its results has no `result_parameter`, and makes them like local arrays.
    file: str
    packs_arguments: bool = False  # whether all variables are in one array x, and all parameters in p
    size_parameter: str = "$name"
    size_declaration: str = ""
    length_of: tuple[str, str, str] | None = None  # a vector, a matrix's rows and its columns; else sizes are passed
    parameter: ByRank = ByRank("$name", "$name", "$name")
    declaration: ByRank = ByRank()
    result_parameter: str = ""
    result_declaration: ByRank = ByRank()
    several_results: tuple[str, str] = ("{}", "{}")  # the list, and each item of it
    finish: Callable[[list[str]], list[str]] = list  # a last pass over the file's lines

    def is_reserved(self, name: str) -> bool:
        return bool(re.fullmatch(self.reserved, self.key(name), re.VERBOSE)) or self.key(name) in self.helpers

    def key(self, name: str) -> str:
        return name if self.is_case_sensitive else name.lower()

    def check_function_name(self, name: str) -> None:
        pattern = r"[A-Za-z]\w{0,39}" if self.origin else r"[A-Za-z_]\w*"
        is_identifier = isinstance(name, str) and re.fullmatch(pattern, name, re.ASCII)
        if not is_identifier or self.is_reserved(name) or re.fullmatch(self.reserved_functions, name, re.VERBOSE):
            limit = ", 40 at most and a letter first" if self.origin else ""
            raise SchuradError(
                f"{name!r} cannot name the function. Use letters, digits and _{limit}, and no reserved word."
            )

    def function(self, c_name: str) -> str:
        """Return this language's name for a function of C's <math.h>."""
        return self.renamed.get(c_name) or self.math_function.format(c_name)

    def number(self, value: float) -> str:
        size = (
            self.nan if math.isnan(value) else self.infinity if math.isinf(value) else self.literal.format(abs(value))
        )
        return f"-{size}" if math.copysign(1, value) < 0 and not math.isnan(value) else size

    def comments(self, lines: Iterable[str]) -> list[str]:
        """Write each line as a comment. Users' names may hold anything, so unsafe characters are escaped."""
        wrapped = (part for line in lines for part in textwrap.wrap(line, 100, subsequent_indent="  "))
        escaped = (_UNSAFE_IN_COMMENT.sub(lambda found: f"<U+{ord(found[0]):04X}>", line) for line in wrapped)
        return [self.comment.format(line) for line in escaped]

    def is_legal(self, name: str) -> bool:
        # Python normalises identifiers, so that two different names might become one.
        return name.isidentifier() and unicodedata.is_normalized("NFKC", name) and not self.is_reserved(name)

    def identifier(self, name: str, taken: set[str]) -> str:
        """Return a legal identifier that resembles `name` and is not in `taken`, and add it there. θ becomes theta."""
        if self.keeps_unicode and self.is_legal(name):
            taken.add(name := unused_name(name, taken))
            return name
        spelt = re.sub(r"[^\x00-\x7f]", lambda found: unicodedata.name(found[0], "u").split()[-1].lower(), name)
        spelt = "_".join(re.findall(r"[A-Za-z0-9]+", spelt))[: _LONGEST_NAME if self.origin else None]
        if not spelt[:1].isalpha() or re.fullmatch(C_MACRO, spelt):
            spelt = f"v_{spelt}"
        suffixes = (
            ("", "_", *(f"_{k}" for k in range(2, len(taken) + 9))) if self.key(spelt) in taken else ("", "_", "_2")
        )
        spelt = next(
            spelt + s for s in suffixes if self.key(spelt + s) not in taken and not self.is_reserved(spelt + s)
        )
        taken.add(self.key(spelt))
        return spelt

    def prologue(self, parameters: Iterable[str], body: list[str]) -> list[str]:
        """Write what a function needs before this body: its imports, and marks on the parameters that it never uses."""
        text = "\n".join(body)
        words, calls = set(re.findall(r"\w+", text)), set(re.findall(r"(\w+)\(", text))
        imported = sorted(calls & {*MATH_FUNCTIONS, "abs"}) if self.imports else []
        unused = (line for name in parameters if name not in words for line in filled(self.unused, name=name))
        return [*(line for name in imported for line in filled(self.imports, name=name)), *unused]


MATH_FUNCTIONS = """acos acosh asin asinh atan atan2 atanh cbrt cos cosh erf erfc exp expm1 fabs floor fmod hypot lgamma
log log1p pow sin sinh sqrt tan tanh tgamma""".split()


def filled(template: str, **parts: object) -> list[str]:
    """Return the lines of a template with these parts put in. An empty template has no lines."""
    lines: list[str] = []
    for line in template.split("\n") if template else ():
        if isinstance(block := parts.get(line.strip()[1:]), list) and line.strip().startswith("$"):
            lines += [line[: line.index("$")] + item if item else item for item in block]
        else:
            lines.append(re.sub(r"\$\{(\w+)\}|\$(\w+)", lambda found: str(parts[found[1] or found[2]]), line))
    return lines


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" if line else line for line in lines]


def wrapped_items(items: Iterable[str]) -> list[str]:
    """Write the items of an array, each with a comma, on indented lines of at most 120 characters."""
    return indented(textwrap.wrap(" ".join(f"{item}," for item in items), 116, break_on_hyphens=False))


def any_of(words: str) -> str:
    """Return a pattern for the words in this text."""
    return "|".join(words.split())

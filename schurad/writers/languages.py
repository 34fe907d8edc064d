"""How C and Python spell numbers, names, calls, assignments and comments."""

from __future__ import annotations

import keyword
import math
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from schurad.tape.operations import Operation
from schurad.tape.signature import unused_name
from schurad.writers.precedence import OperatorSyntax

# C's keywords, and names that compilers or <math.h> define.
_C_WORDS = """alignas alignof asm auto bool break case char const constexpr continue default do double else enum errno
extern false float for goto if inline int linux long main math_errhandling nullptr register restrict return short signed
sizeof static static_assert struct switch thread_local true typedef typeof union unix unsigned void volatile while
acos acosh asin asinh atan atan2 atanh cbrt ceil cos cosh erf erfc exp exp2 expm1 fabs floor fma fmax fmin fmod hypot
lgamma log log10 log1p log2 pow round sin sinh sqrt tan tanh tgamma trunc""".split()
# The macros of <math.h>.
_C_MACRO = re.compile(
    r"(M|FP|MATH|HUGE|SNAN)_\w+|NAN|INFINITY|HUGE|MAXFLOAT|DOMAIN|SING|(OVER|UNDER)FLOW|[TP]LOSS|SNAN\w?"
)
# Anything but printable ASCII; \ and the trigraph ??/, which continue a line of C; and the /* and */ of a C comment.
_UNSAFE_IN_COMMENT = re.compile(r"[^ -~]|[\\?]|(?<=\*)/|(?<=/)\*")


class Language(ABC):
    """The syntax of a target language."""

    comment: str  # a template for one line
    nan: str
    infinity: str
    where: OperatorSyntax  # its operands are a condition, the value where that holds, and the value elsewhere
    logical_and: OperatorSyntax
    logical_or: OperatorSyntax
    logical_not: OperatorSyntax

    @abstractmethod
    def is_reserved(self, name: str) -> bool:
        """Say whether a variable of this name would be illegal, or would hide something that the code uses."""

    @abstractmethod
    def math_function(self, c_name: str) -> str:
        """Return this language's name for a function of C's <math.h>."""

    @abstractmethod
    def library_function(self, operation: Operation) -> str | None:
        """Return a library function that performs the whole operation, or None to write it by its rule in the table."""

    @abstractmethod
    def assignment(self, name: str, value: str, is_truth: bool) -> str:
        """Write the statement that defines a variable, which holds a number or a truth value."""

    @abstractmethod
    def routine(self, name: str, parameters: list[str], body: list[str], result: str) -> list[str]:
        """Write a helper function that takes numbers, runs the lines of `body`, and returns `result`."""

    def number(self, value: float) -> str:
        if math.isnan(value):
            return self.nan
        if math.isinf(value):
            return self.infinity if value > 0 else f"-{self.infinity}"
        return repr(value)

    def comments(self, lines: Iterable[str]) -> list[str]:
        """Write each line as a comment. Users' names may hold anything, so unsafe characters are escaped."""
        escaped = (_UNSAFE_IN_COMMENT.sub(lambda found: f"<U+{ord(found[0]):04X}>", line) for line in lines)
        return [self.comment.format(line) for line in escaped]

    def identifier(self, name: str, taken: set[str]) -> str:
        """Return a legal identifier that resembles `name` and is not in `taken`, and add it there. θ becomes theta."""
        spelt = re.sub(r"[^\x00-\x7f]", lambda found: unicodedata.name(found[0], "u").split()[-1].lower(), name)
        spelt = "_".join(re.findall(r"[A-Za-z0-9]+", spelt))
        if not spelt[:1].isalpha() or _C_MACRO.fullmatch(spelt):
            spelt = f"v_{spelt}"
        while spelt in taken or self.is_reserved(spelt):
            spelt += "_"
        taken.add(spelt)
        return spelt


class CLanguage(Language):
    """C with <math.h>, and no other library."""

    comment = "/* {} */"
    nan, infinity = "NAN", "INFINITY"
    where = OperatorSyntax("({} ? {} : {})")
    logical_and = OperatorSyntax("({} && {})")
    logical_or = OperatorSyntax("({} || {})")
    logical_not = OperatorSyntax("(!{})")

    def is_reserved(self, name: str) -> bool:
        return name in _C_WORDS or bool(_C_MACRO.fullmatch(name))

    def math_function(self, c_name: str) -> str:
        return c_name

    def library_function(self, operation: Operation) -> str | None:
        return None  # the rules of the table are written in terms of C's library already

    def assignment(self, name: str, value: str, is_truth: bool) -> str:
        return f"const {'int' if is_truth else 'double'} {name} = {value};"

    def routine(self, name: str, parameters: list[str], body: list[str], result: str) -> list[str]:
        heading = f"static double {name}({', '.join(f'double {parameter}' for parameter in parameters)})"
        text = " ".join([*body, result])
        # The cast to void keeps a compiler from warning about a parameter that is not used.
        unused = [f"(void){parameter};" for parameter in parameters if not re.search(rf"\b{parameter}\b", text)]
        return [heading, "{", *indented([*unused, *body, f"return {result};"]), "}", ""]


class PythonLanguage(Language):
    """Python with NumPy and `scipy.special`. Every value may be an array, so the code has no branches."""

    comment = "# {}"
    nan, infinity = "np.nan", "np.inf"
    where = OperatorSyntax("np.where({}, {}, {})")
    logical_and = OperatorSyntax("({} & {})")
    logical_or = OperatorSyntax("({} | {})")
    logical_not = OperatorSyntax("(~{})")

    def is_reserved(self, name: str) -> bool:
        return keyword.iskeyword(name) or name in ("np", "scipy", "float", "len", "ValueError")

    def math_function(self, c_name: str) -> str:
        name = {"pow": "power", "fabs": "abs", "tgamma": "gamma", "lgamma": "gammaln"}.get(c_name, c_name)
        return f"np.{name}" if hasattr(np, name) else f"scipy.special.{name}"

    def library_function(self, operation: Operation) -> str | None:
        if operation.name in ("polygamma", "fixed_max"):
            return "scipy.special.polygamma" if operation.name == "polygamma" else "np.maximum"
        return f"np.{operation.numpy}" if operation.in_text and hasattr(np, operation.numpy or "") else None

    def assignment(self, name: str, value: str, is_truth: bool) -> str:
        return f"{name} = {value}"

    def routine(self, name: str, parameters: list[str], body: list[str], result: str) -> list[str]:
        return [f"def {name}({', '.join(parameters)}):", *indented([*body, f"return {result}"]), "", ""]


class ArrayPythonLanguage(PythonLanguage):
    """Python for a function of the formula's own names. Any name that Python allows is kept, even θ."""

    def is_reserved(self, name: str) -> bool:
        return super().is_reserved(name) or name in ("abs", "bool", "int", "max", "min", "__debug__")

    def is_legal(self, name: str) -> bool:
        # Python normalises identifiers, so that two different names might become one.
        return name.isidentifier() and unicodedata.is_normalized("NFKC", name) and not self.is_reserved(name)

    def identifier(self, name: str, taken: set[str]) -> str:
        if not self.is_legal(name):
            return super().identifier(name, taken)
        taken.add(name := unused_name(name, taken))
        return name


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" if line else line for line in lines]

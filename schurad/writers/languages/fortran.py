"""Fortran 2008, as one module. A declaration is written beside the first use, and then moved to the top."""

import re
import textwrap

from schurad.writers.language import MATH_FUNCTIONS, ByRank, Language, any_of
from schurad.writers.precedence import Precedence

_WORDS = "abs allocate call contains data do dp else end if int64 log_gamma max merge min mod real results transfer"
_LONGEST_LINE = 120


def _helper(name: str, parameters: str, body: str) -> str:
    declaration = f"    real(dp), intent(in) :: {parameters}\n" if parameters else ""
    lines = textwrap.indent(body, "    ")
    return (
        f"pure function {name}({parameters}) result(r)\n{declaration}    real(dp) :: r\n{lines}\nend function {name}\n"
    )


_HELPERS = {
    "nan": ("", "r = transfer(9221120237041090560_int64, r)"),
    "infinity": ("", "r = transfer(9218868437227405312_int64, r)"),
    "pow": ("x, p", "r = x**p"),
    "tgamma": ("x", "r = gamma(x)"),
    "real_floor": ("x", "r = aint(x)\nif (r > x) r = r - 1"),
    "expm1": ("x", "r = merge(2 * sinh(x / 2) * exp(x / 2), exp(x) - 1, abs(x) < 1)"),
    "log1p": ("x", "r = merge(2 * atanh(x / (2 + x)), log(1 + x), abs(x) < 0.5_dp)"),
    "cbrt": (
        "x",
        "r = sign(abs(x)**(1 / 3.0_dp), x)\nif (abs(r) > 0 .and. abs(r) < huge(r)) r = r + (x / r**2 - r) / 3",
    ),
}

_PROJECTION = """\
! Set the negative eigenvalues of a to zero, by Jacobi's method. It reads the upper triangle. v is scratch space.
pure subroutine $name(n, a, v)
    integer, intent(in) :: n
    real(dp), intent(inout) :: a(n, n), v(n, n)
    real(dp) :: largest, pp, pq, qq, ratio, t, c, s, old(n)
    integer :: sweep, p, q
    logical :: has_turned
    v = 0
    do p = 1, n
        a(p, :p - 1) = a(:p - 1, p)
        v(p, p) = 1
    end do
    if (.not. sum(abs(a)) <= huge(t)) then
        a = nan()
        return
    end if
    largest = maxval(abs(a))
    do sweep = 1, 60
        has_turned = .false.
        do p = 1, n
            do q = p + 1, n
                pp = a(p, p); pq = a(p, q); qq = a(q, q)
                if (8 * abs(pq) <= epsilon(t) * largest) cycle
                ratio = (qq - pp) / (2 * pq)
                t = 1 / (ratio + sign(sqrt(1 + ratio**2), ratio)); c = 1 / sqrt(1 + t**2); s = t * c
                old = v(:, p); v(:, p) = c * old - s * v(:, q); v(:, q) = s * old + c * v(:, q)
                old = a(:, p); a(:, p) = c * old - s * a(:, q); a(:, q) = s * old + c * a(:, q)
                a(p, p) = pp - t * pq; a(q, q) = qq + t * pq; a(p, q) = 0; a(q, p) = 0
                a(p, :) = a(:, p); a(q, :) = a(:, q)
                has_turned = .true.
            end do
        end do
        if (.not. has_turned) exit
    end do
    do p = 1, n
        v(:, p) = v(:, p) * sqrt(max(a(p, p), 0.0_dp))
    end do
    a = matmul(v, transpose(v))
end subroutine $name
"""


def _finish(lines: list[str]) -> list[str]:
    """Move each procedure's declarations to its top, and break long lines."""
    finished: list[str] = []
    declarations: dict[str, dict[str, None]] = {}  # the names of the current procedure, by type
    heading = None
    for line in lines:
        if heading is not None and "::" in line and not line.lstrip().startswith("!"):
            kind, names = map(str.strip, line.split("::"))
            declarations.setdefault(kind, {})[names] = None
            continue
        if re.match(r"\s*pure ", line):
            heading, declarations = len(finished), {}
        elif heading is not None and re.match(r"\s*data ", line):  # its variable is saved, which a pure one cannot be
            finished[heading] = finished[heading].replace("pure ", "", 1)
        elif heading is not None and re.match(r"\s*end (function|subroutine)", line):
            lists = ((kind, list(names)) for kind, names in declarations.items())
            chunks = ((kind, names[k : k + 12]) for kind, names in lists for k in range(0, len(names), 12))
            finished[heading + 1 : heading + 1] = [f"        {kind} :: {', '.join(names)}" for kind, names in chunks]
            heading = None
        finished.append(line)
    return [part for line in finished for part in _broken(line)]


def _broken(line: str) -> list[str]:
    if len(line) <= _LONGEST_LINE or line.lstrip().startswith("!"):
        return [line]
    indent = line[: len(line) - len(line.lstrip())] + "    "
    parts = textwrap.wrap(
        line, _LONGEST_LINE - 2, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [*(f"{part} &" for part in parts[:-1]), parts[-1]]


FORTRAN = Language(
    name="fortran",
    comment="! {}",
    reserved=f"{any_of(_WORDS)}|{'|'.join(MATH_FUNCTIONS)}",
    reserved_functions="(?i:gamma|aint|sign|huge|sum|maxval|epsilon|matmul|transpose)",
    is_case_sensitive=False,
    literal="{}_dp",
    nan="nan()",
    infinity="infinity()",
    as_real="real({}, dp)",
    sign_precedence=Precedence.SUM,  # a * -b is illegal
    unequal="({} /= {})",
    where="merge({1}, {2}, {0})",
    logical_and="({} .and. {})",
    logical_or="({} .or. {})",
    logical_not="(.not. {})",
    at_least_zero="max({}, 0)",
    renamed={"fabs": "abs", "lgamma": "log_gamma", "floor": "real_floor", "fmod": "mod"},
    helpers={name: _helper(name, *parts) for name, parts in _HELPERS.items()},
    origin=1,
    item="{}({})",
    local=ByRank("real(dp) :: $name\n$name = 0", *["real(dp) :: $name($shape)\n$name = 0"] * 2),
    large_local="real(dp), allocatable :: $name($colons)\nallocate($name($shape), source=0.0_dp)",
    cleared="$name = 0",
    table="$type :: $name($count)\n$rows",
    table_row="data $name($first:$last) / $bare_items /",
    table_types=("real(dp)", "integer", "integer(int64)"),
    define="real(dp) :: $name\n$name = $value",
    define_truth="logical :: $name\n$name = $value",
    assign="$name = $value",
    add="$name = $name + ($value)",
    loop="integer :: $name\ndo $name = 1, $count\n    $body\nend do",
    conditional="if ($condition) $body",
    unused="",
    routine="""\
pure function $name($parameters)
    real(dp), intent(in) :: $parameters
    real(dp) :: $name
    $body
    $name = $result
end function $name
""",
    routine_of_several="""\
pure function $name($parameters) result(results)
    real(dp), value :: $parameters
    real(dp) :: results($count)
    $body
end function $name
""",
    routine_parameter="{}",
    call_of_several="real(dp) :: $name($count)\n$name = $function($arguments)",
    result_item="{}({})",
    projection=_PROJECTION,
    call_of_projection="call $name($order, $work($start:$stop), $work($scratch:))",
    size_declaration="integer, intent(in) :: $name",
    declaration=ByRank("real(dp), intent(in) :: $name", *["real(dp), intent(in) :: $name($shape)"] * 2),
    result_parameter="$name",
    result_declaration=ByRank("real(dp), intent(out) :: $name", *["real(dp), intent(out) :: $name($shape)"] * 2),
    finish=_finish,
    file="""\
module ${name}_module
    use, intrinsic :: iso_fortran_env, only: dp => real64, int64
    implicit none
    private
    public :: $name

contains

    $helpers
    $routines
    $comment
    pure subroutine $name($parameters)
        $prologue
        $tables
        $body
    end subroutine $name

end module ${name}_module""",
)

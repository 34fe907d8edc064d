"""C99 with <math.h>, and C++11 as one header that is templated on the scalar type."""

from dataclasses import replace

from schurad.writers.language import C_MACRO, MATH_FUNCTIONS, ByRank, Language, any_of

_C_WORDS = """alignas alignof asm auto bool break case char const constexpr continue default do double else enum errno
extern false float for goto if inline int linux long main math_errhandling nullptr register restrict return short signed
sizeof static static_assert struct switch thread_local true typedef typeof union unix unsigned void volatile while
ceil exp2 fma fmax fmin log10 log2 round trunc"""
_CPP_WORDS = """and and_eq bitand bitor catch char8_t char16_t char32_t class co_await co_return co_yield compl concept
consteval constinit const_cast decltype delete dynamic_cast explicit export friend mutable namespace new noexcept not
not_eq operator or or_eq private protected public reinterpret_cast requires static_cast template this throw try typeid
typename using virtual wchar_t xor xor_eq abs std Scalar NULL EOF EDOM ERANGE assert stdin stdout stderr
SCHURAD_DEVICE"""
# A local variable may have one of these names, but a function would clash with C's library.
_LIBRARY_FUNCTION = r"""
    (a?(cos|sin|tan)h? | atan2 | sincos | exp(2|10|m1)? | log(2|10|1p|b)? | ilogb | pow | sqrt | cbrt | hypot
    | erfc? | [lt]?gamma | [jy][01n] | ceil | floor | trunc | l{0,2}(round|rint) | nearbyint | fmod | modf | drem
    | remainder | remquo | frexp | ldexp | scalb(n|ln)? | significand | copysign | nan | next(after|toward) | fabs
    | fdim | fma | fmax | fmin | finite | isinf | isnan)[fl]?  # each also has a form for float and for long double
    | is(finite|normal|(greater|less)(equal)?|lessgreater|unordered) | fpclassify | signbit | signgam | lgamma[fl]?_r
    | (float|double)_t | mem(set|cpy|move) | __\w*"""

_PROJECTION = """\
/* Set the negative eigenvalues of a to zero, by Jacobi's method. It reads the lower triangle. v is scratch space. */
static void $name(const int n, double *a, double *v)
{
    double largest = 0, total = 0;
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++) {
            const double size = fabs(a[j * n + i] = a[i * n + j]);
            v[i * n + j] = v[j * n + i] = i == j ? 1 : 0;
            largest = size > largest ? size : largest;
            total += size;
        }
    }
    for (int sweep = 0, has_turned = total < INFINITY; has_turned && sweep < 60; sweep++) {
        has_turned = 0;
        for (int p = 0; p < n; p++) {
            for (int q = p + 1; q < n; q++) {
                const double pp = a[p * n + p], pq = a[p * n + q], qq = a[q * n + q];
                if (largest + 4 * fabs(pq) == largest) continue;
                const double ratio = (qq - pp) / (2 * pq), root = sqrt(1 + ratio * ratio);
                const double t = 1 / (ratio < 0 ? ratio - root : ratio + root), c = 1 / sqrt(1 + t * t), s = t * c;
                for (int k = 0; k < n; k++) {
                    const double ap = a[p * n + k], aq = a[q * n + k], vp = v[p * n + k], vq = v[q * n + k];
                    a[p * n + k] = c * ap - s * aq;
                    a[q * n + k] = s * ap + c * aq;
                    v[p * n + k] = c * vp - s * vq;
                    v[q * n + k] = s * vp + c * vq;
                }
                a[p * n + p] = pp - t * pq;
                a[q * n + q] = qq + t * pq;
                a[p * n + q] = a[q * n + p] = 0;
                for (int k = 0; k < n; k++) {
                    a[k * n + p] = a[p * n + k];
                    a[k * n + q] = a[q * n + k];
                }
                has_turned = 1;
            }
        }
    }
    for (int k = 0; k < n; k++) {
        double scale = 0;
        if (a[k * n + k] > 0) scale = sqrt(a[k * n + k]);
        if (!(total < INFINITY)) scale = NAN;
        for (int i = 0; i < n; i++) v[k * n + i] *= scale;
    }
    for (int i = 0; i < n * n; i++) {
        a[i] = 0;
        for (int k = 0; k < n; k++) a[i] += v[k * n + i / n] * v[k * n + i % n];
    }
}
"""

C = Language(
    name="c",
    reserved=f"{any_of(_C_WORDS)}|{'|'.join(MATH_FUNCTIONS)}|{C_MACRO}",
    reserved_functions=_LIBRARY_FUNCTION,
    large_local=f"static double $name[$count];  /* so one call at a time */\n{Language.cleared}",
    projection=_PROJECTION,
    packs_arguments=True,
    parameter=ByRank(vector="const double *$name"),
    result_parameter="double *$name",
    file="""\
#include <math.h>

$tables
$routines
$comment
void $name($parameters)
{
    $prologue
    $body
}""",
)

_TEMPLATE = "template <typename Scalar>\nSCHURAD_DEVICE inline"


def _on_the_host_if_it_allocates(lines: list[str]) -> list[str]:
    if not any("std::vector<" in line for line in lines):
        return [line for line in lines if line != "#include <vector>"]
    last = max(k for k, line in enumerate(lines) if line.startswith("SCHURAD_DEVICE"))
    note = "// It allocates its work space, so it is not for device code."
    return [*lines[: last - 1], note, lines[last - 1], lines[last].removeprefix("SCHURAD_DEVICE "), *lines[last + 1 :]]


CPP = replace(
    C,
    name="cpp",
    comment="// {}",
    reserved=f"{C.reserved}|{any_of(_CPP_WORDS)}",
    literal="Scalar({})",
    nan="Scalar(NAN)",
    infinity="Scalar(INFINITY)",
    as_real="Scalar({})",
    renamed={"fabs": "abs"},
    imports="using std::$name;",  # and not std::sin(x), so that a type of the user's own finds its own sin
    local=ByRank("Scalar $name = Scalar(0.0);", *["Scalar $name[$count] = {};"] * 2),
    large_local="std::vector<Scalar> $name($count, Scalar(0.0));",
    cleared="for (long long index = 0; index < $count; index++) $name[index] = Scalar(0.0);",
    define="const Scalar $name = $value;",
    define_truth="const bool $name = $value;",
    routine=C.routine.replace("static double", f"{_TEMPLATE} Scalar"),
    routine_of_several=C.routine_of_several.replace("static", _TEMPLATE).replace("double *", "Scalar* "),
    routine_parameter="Scalar {}",
    routine_name="{}<Scalar>",
    call_of_several=C.call_of_several.replace("double", "Scalar"),
    projection=_PROJECTION.replace("static", _TEMPLATE)
    .replace("double", "Scalar")
    .replace("fabs", "abs")
    .replace("\n{\n", "\n{\n    using std::abs;\n    using std::sqrt;\n"),
    call_of_projection="$name($order, &$work[$start], &$work[$scratch]);",
    packs_arguments=False,
    size_parameter="const long long $name",
    parameter=ByRank("const Scalar $name", *["const Scalar* $name"] * 2),
    result_parameter="Scalar* $name",
    finish=_on_the_host_if_it_allocates,
    file=f"""\
#ifndef SCHURAD_HEADER_$name
#define SCHURAD_HEADER_$name

#include <cmath>
#include <vector>

#ifndef SCHURAD_DEVICE
#if defined(__CUDACC__) || defined(__HIPCC__)
#define SCHURAD_DEVICE __host__ __device__
#else
#define SCHURAD_DEVICE
#endif
#endif

$routines
$comment
{_TEMPLATE} void $name($parameters)
{{
    $prologue
    $tables
    $body
}}

#endif""",
)

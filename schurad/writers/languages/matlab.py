"""MATLAB and Octave, as one function file. Outside its domain, a function gives NaN and not a complex number."""

import textwrap

from schurad.writers.language import MATH_FUNCTIONS, ByRank, Language, any_of

_WORDS = """break case catch classdef continue do else elseif end endfor endfunction endif endswitch endwhile for
function global if otherwise parfor persistent return spmd switch try until unwind_protect while ans varargin varargout
nargin nargout abs assert double isequal max numel reshape rem size sum zeros NaN Inf"""
_CALLED_BY_HELPERS = "all cell diag eig gamma gammaln isfinite isscalar nthroot pi triu"
_OUTSIDE = {"sqrt": "x < 0", "log": "x < 0", "log1p": "x < -1", "acosh": "x < 1"}
_OUTSIDE |= dict.fromkeys(["asin", "acos", "atanh"], "abs(x) > 1")
_HELPERS = {f"real_{name}": ("x", f"x({outside}) = NaN;\nr = {name}(x);") for name, outside in _OUTSIDE.items()}
_HELPERS |= {
    "pick": (
        "condition, a, b",
        "everywhere = zeros(size(condition + a + b));\ncondition = condition | everywhere;\n"
        "a = a - everywhere;\nr = b - everywhere;\nr(condition) = a(condition);",
    ),
    "real_pow": ("x, p", "x = x - zeros(size(p));\nx(x < 0 & p ~= floor(p)) = NaN;\nr = x .^ p;"),
    "cbrt": ("x", "r = nthroot(x, 3);"),
    "tgamma": ("x", "r = gamma(x);"),
    "lgamma": (
        "x",
        "reflected = log(pi ./ abs(sin(pi * (x - floor(x))))) - gammaln(1 + abs(x));\n"
        "r = pick(x < 0, reflected, gammaln(abs(x)));",
    ),
}

MATLAB = Language(
    name="matlab",
    comment="% {}",
    reserved=f"{any_of(_WORDS)}|{'|'.join(MATH_FUNCTIONS)}",
    reserved_functions=any_of(_CALLED_BY_HELPERS),
    nan="NaN",
    infinity="Inf",
    as_real="({})",
    multiply="{} .* {}",
    divide="{} ./ {}",
    unequal="({} ~= {})",
    where="pick({}, {}, {})",
    logical_and="({} & {})",
    logical_or="({} | {})",
    logical_not="(~{})",
    at_least_zero="max({}, 0)",
    renamed={"fabs": "abs", "fmod": "rem", "pow": "real_pow"} | {name: f"real_{name}" for name in _OUTSIDE},
    helpers={
        name: f"function r = {name}({parameters})\n{textwrap.indent(body, '    ')}\nend\n"
        for name, (parameters, body) in _HELPERS.items()
    },
    is_compiled=False,
    origin=1,
    item="{}({})",
    local=ByRank("$name = 0;", "$name = zeros($shape, 1);", "$name = zeros($shape);"),
    table="$name = [\n    $rows\n];",
    separator=";",
    define="$name = $value;",
    define_truth="$name = $value;",
    add="$name = $name + ($value);",
    loop="for $name = 1:$count\n    $body\nend",
    conditional="if $condition, $body end",
    unused="",
    vector_index="$name = (1:$count).';",
    column="reshape({}, [], 1)",
    routine="function r_ = $name($parameters)\n    $body\n    r_ = $result;\nend\n",
    routine_of_several="function results = $name($parameters)\n    results = cell(1, $count);\n    $body\nend\n",
    routine_parameter="{}",
    call_of_several="$name = $function($arguments);",
    result_item="{}{{{}}}",
    projection="""\
function entries = $name(entries, n)
    if all(isfinite(entries))
        a = reshape(entries, n, n);
        [vectors, values] = eig(triu(a) + triu(a, 1).');
        vectors = vectors * sqrt(max(values, 0));
        entries = reshape(vectors * vectors.', [], 1);
    else
        entries(:) = NaN;
    end
end
""",
    call_of_projection="$work($start:$stop) = $name($work($start:$stop), $order);",
    length_of=("numel({})", "size({}, 1)", "size({}, 2)"),
    declaration=ByRank(
        "assert(numel($name) == 1, '$name must be one number');\n$name = double($name);",
        "assert(numel($name) == $shape, '$name must have $shape items');\n$name = double($name(:));",
        "assert(isequal(size($name), [$shape]), '$name must have the size [$shape]');\n$name = double($name);",
    ),
    several_results=("[{}]", "{}"),
    file="""\
function $returned = $name($parameters)
    $comment
    $tables
    $prologue
    $body
end

$routines
$helpers""",
)

"""Base R, as one function that holds its helpers. Every operation works on vectors."""

from schurad.writers.language import MATH_FUNCTIONS, ByRank, Language, any_of

_WORDS = """if else repeat while function for next break in TRUE FALSE NULL Inf NaN NA NA_integer_ NA_real_
NA_character_ NA_complex_"""
_CALLED = """abs all array as any c dim eigen gsub scan gamma ifelse is length list matrix max numeric pchisq pmax pnorm
seq_len sign stopifnot sum suppressWarnings t tcrossprod complex Mod NROW NCOL"""
_HELPERS = {
    "holds": "function(comparison) !is.na(comparison) & comparison",
    "pick": "function(test, a, b) if (length(test) != 1) ifelse(test, a, b) else if (test) a else b",
    "pow": "function(x, p) x^p",
    "cbrt": "function(x) sign(x) * abs(x)^(1 / 3)",
    "hypot": "function(a, b) Mod(complex(real = a, imaginary = b))",
    "fmod": "function(a, b) sign(a) * (abs(a) %% abs(b))",
    "erf": "function(x) ifelse(abs(x) < 1e-9, 1.1283791670955126 * x, sign(x) * stats::pchisq(2 * x^2, 1))",
    "erfc": "function(x) 2 * stats::pnorm(-sqrt(2) * x)",
}

R = Language(
    name="r",
    comment="# {}",
    reserved=any_of(_WORDS),  # a variable hides no function
    reserved_functions=f"{any_of(_CALLED)}|{'|'.join(MATH_FUNCTIONS)}",
    nan="NaN",
    infinity="Inf",
    as_real="as.double({})",
    comparison="holds({} $sign {})",  # which is false for NaN, and not NA
    unequal="(!holds({} == {}))",
    where="pick({}, {}, {})",
    logical_and="({} & {})",
    logical_or="({} | {})",
    at_least_zero="max({}, 0)",
    renamed={"fabs": "abs", "tgamma": "gamma"},
    helpers={name: f"{name} <- {source}" for name, source in _HELPERS.items()},
    powers_are_products=False,
    is_compiled=False,
    origin=1,
    local=ByRank("$name <- 0", "$name <- numeric($shape)", "$name <- array(0, c($shape))"),
    # A table is text, because R's byte compiler takes minutes over a long call of c().
    table='$name <- scan(quiet = TRUE, text = gsub(",", "", "\n    $rows\n"))',
    define="$name <- $value",
    define_truth="$name <- $value",
    assign="$name <- $value",
    add="$name <- $name + ($value)",
    loop="for ($name in seq_len($count)) {\n    $body\n}",
    unused="",
    vector_index="$name <- seq_len($count)",
    routine="$name <- function($parameters) {\n    $body\n    $result\n}",
    routine_of_several="$name <- function($parameters) {\n    results <- list()\n    $body\n    results\n}",
    routine_parameter="{}",
    call_of_several="$name <- $function($arguments)",
    result_item="{}[[{}]]",
    projection="""\
$name <- function(entries, n) {
    if (!all(is.finite(entries))) return(entries * NaN)
    parts <- eigen(matrix(entries, n, byrow = TRUE), symmetric = TRUE)
    tcrossprod(parts[["vectors"]] %*% diag(sqrt(pmax(parts[["values"]], 0)), n))
}""",
    call_of_projection="$work[($start):($stop)] <- $name($work[($start):($stop)], $order)",
    length_of=("length({})", "NROW({})", "NCOL({})"),
    declaration=ByRank(
        "stopifnot(length($name) == 1)\n$name <- as.double($name)",
        "stopifnot(length($name) == $shape)\n$name <- as.double($name)",
        "$name <- array(as.double(as.matrix($name)), if (is.null(dim($name))) c(length($name), 1) else dim($name))\n"
        "stopifnot(identical(dim($name), as.integer(c($shape))))",
    ),
    several_results=("list({})", "{0} = {0}"),
    file="""\
$comment
$name <- function($parameters) {
    $helpers
    $routines
    $tables
    $prologue
    suppressWarnings({  # a branch that is not taken may be undefined
        $body
    })
    $returned
}""",
)

"""Python with NumPy and `scipy.special`. Every value may be an array, so the code has no branches."""

import inspect
import keyword
from dataclasses import replace

import numpy as np

from schurad.arrays import routines
from schurad.tape.operations import TABLE
from schurad.writers.language import MATH_FUNCTIONS, ByRank, Language

_IN_SCIPY = {"erf": "erf", "erfc": "erfc", "tgamma": "gamma", "lgamma": "gammaln"}
_PROJECTION = ("finite", "nan_unless_finite", "nearest_psd")  # the routines that projected code carries
_ROWS_IN_SCIPY = {"polygamma": "polygamma", "ndtri": "ndtri", "log_ndtr": "log_ndtr", "ive": "ive", "kve": "kve"}
_ROWS_IN_SCIPY |= {f"bessel{kind}": f"{kind}v" for kind in "jyik"}

PYTHON = Language(
    name="python",
    comment="# {}",
    reserved="|".join([*keyword.kwlist, "np", "scipy", "float", "len", "range", "sum", "zip", "ValueError"]),
    nan="np.nan",
    infinity="np.inf",
    as_real="np.float64({})",
    where="np.where({}, {}, {})",
    logical_and="({} & {})",
    logical_or="({} | {})",
    logical_not="(~{})",
    math_function="np.{}",
    renamed={"pow": "np.power", "fabs": "np.abs"}
    | {name: f"scipy.special.{_IN_SCIPY[name]}" for name in MATH_FUNCTIONS if name in _IN_SCIPY},
    library={row.name: f"np.{row.numpy}" for row in TABLE.values() if row.in_text and hasattr(np, row.numpy or "")}
    | {name: f"scipy.special.{function}" for name, function in _ROWS_IN_SCIPY.items()}
    | {"fixed_max": "np.maximum"},
    powers_are_products=False,
    is_compiled=False,
    item="{}[..., {}]",
    local=ByRank(vector="$name = np.zeros(batch + ($count,))"),
    table="$name = np.array([\n    $rows\n])\n",
    define="$name = $value",
    define_truth="$name = $value",
    assign="$name = $value",
    add="$name += $value",
    loop="for $name in range($count):\n    $body",
    unused="",
    routine="def $name($parameters):\n    $body\n    return $result\n\n",
    routine_of_several="def $name($parameters):\n    results = [None] * $count\n    $body\n    return results\n\n",
    routine_parameter="{}",
    call_of_several="$name = $function($arguments)",
    projection="\n\n".join(inspect.getsource(getattr(routines, f)) for f in _PROJECTION)
    .replace("nearest_psd", "$name")
    .replace("nan_unless_finite", "${name}_checked")
    .replace(" finite(", " ${name}_operand(")
    .replace("(finite(", "(${name}_operand(")
    + "\n",
    packs_arguments=True,
    file="""\
import numpy as np
$imports


$tables
$routines
def $name(x, *args):
    $comment
    $prologue
    $body
    return $returned""",
)
# For a function of the formula's own names. Any name that Python allows is kept, even θ.
ARRAY_PYTHON = replace(PYTHON, reserved=f"{PYTHON.reserved}|abs|bool|int|max|min|__debug__", keeps_unicode=True)

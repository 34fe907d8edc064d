"""Opening format-1 pickles of a `System`, an `Elimination`, a `Comparison` or a `Problem`.

Those pickles hold the private attributes of private classes, and name the modules that the classes were in. Here each
module that has gone gets a stand-in, whose classes turn the old attributes into today's objects.

The pickles also name these classes, which must therefore keep their names, their modules and the meaning of their
attributes: `Tape`, `Program`, `Copy`, `Function`, `Signature` and `Argument` in `tape/`; `Linearised`, `Entries`,
`Move`, `Face` and `Counts` in `system/`; `Worksheet`, `Mark`, `Report` and `orders._Rule`. The tests open one of each.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import ModuleType

import numpy as np

from schurad.api.comparison import Comparison
from schurad.api.elimination import Elimination, EliminationOnSystem
from schurad.orders.certificate import certificate_of_search
from schurad.orders.steps import Step
from schurad.orders.study import CountedOrder
from schurad.problem import Constraints, IpoptCallbacks
from schurad.stored.plain_data import Data, function_data, system_from_data
from schurad.system.graph_system import GraphSystem
from schurad.system.labelled import FunctionSystem, LabelledSystem, UnsymmetricSystem
from schurad.tape.function import Function

# Format 1 stored bare opcodes. These are their operations, counted on from the first opcode of each arity.
_OPERATIONS = {
    8: """neg square sqrt cbrt exp expm1 log log1p sigmoid sin cos tan asin acos atan sinh cosh tanh sech asinh
        acosh atanh erf erfc log_erfc erfcx hazard hazard_excess gamma lgamma abs sign floor increment
        logical_not""",
    64: """add sub mul div powi pow hypot xlogy xlog1py logaddexp atan2 polygamma fmod max min pack undefined less
        less_equal equal not_equal logical_and logical_or""",
    112: "scaled_pow pow_log where",
}


def _function_data(old: Function) -> Data:
    data = function_data(old)
    data["program"]["names"] = {
        op: name for first, names in _OPERATIONS.items() for op, name in enumerate(names.split(), first)
    }
    return data


def _function_system(old: Data) -> LabelledSystem:
    options = {"second_order": old["system"].curvature is not None, "by_statement": old["by_statement"]}
    return system_from_data({"source": "function", "function": _function_data(old["_function"]), **options})


def _graph_system(old: Data) -> LabelledSystem:
    system, w = old["system"], old["system"].curvature
    data = {
        "source": "graph",
        "labels": old["_labels"],
        "inputs": system.inputs,
        "outputs": system.outputs,
        "sizes": [1] * len(old["_labels"]) if system.sizes is None else system.sizes.tolist(),
        "weights": _function_data(old["_named"]),
        "input_nodes": old["_inputs"],
        "weighted": [(entry, np.ravel(nodes).tolist()) for entry, nodes in old["_weighted"]],
        "unweighted": old["_open"],
        "copies": old["_copies"],
        "nonlinear_edges": None if w is None else (w.rows, w.columns, w.nodes),
    }
    return system_from_data(data)


def _elimination(old: Data) -> Elimination:
    counts = old["multiplications"], old["additions"], old["fill"]
    proof = None if old["_bound"] is None else certificate_of_search(old["_moves"], "multiplications", old["_bound"])
    order = CountedOrder(old["_plan"], *counts, old["_moves"], proof)
    return Elimination(EliminationOnSystem(old["_system"], order))


def _comparison(old: Data) -> Comparison:
    return Comparison(old["_done"], old["_system"].pivots, old["rows"])


def _state_setter(upgrade: Callable[[Data], object]) -> Callable[[object, Data], None]:
    """Return a `__setstate__` that turns the blank object which pickle has made into `upgrade(old attributes)`."""

    def set_state(blank: object, old: Data) -> None:
        new = upgrade(old)
        blank.__class__, blank.__dict__ = type(new), vars(new)

    return set_state


def _stand_in(successor: type, upgrade: Callable[[Data], object]) -> type:
    return type("Format1StandIn", (successor,), {"__setstate__": _state_setter(upgrade)})


def accept_format_1() -> None:
    """Put the stand-ins where pickle will look for them."""
    retired: dict[str, dict[str, type]] = {
        "schurad.system.labels": {
            "Labelled": _stand_in(FunctionSystem, _function_system),
            "Unsymmetric": _stand_in(UnsymmetricSystem, lambda old: UnsymmetricSystem(old["symmetric"])),
        },
        "schurad.system.bare": {"Bare": _stand_in(GraphSystem, _graph_system)},
        "schurad.eliminations": {"Step": Step},
        "schurad.comparisons": {"Comparison": _stand_in(Comparison, _comparison)},
        "schurad.solvers.problem": {"_Constraints": Constraints, "_Ipopt": IpoptCallbacks},
    }
    for name, classes in retired.items():
        sys.modules[name] = ModuleType(name, "A stand-in for format-1 pickles. See schurad/stored/format_1.py.")
        vars(sys.modules[name]).update(classes)
    # This class kept its public name, so pickle hands the old attributes to the class itself.
    Elimination.__setstate__ = _state_setter(_elimination)  # type: ignore[attr-defined]

"""Array formulas and their derivatives as plain data. A formula is stored as the user wrote it, and is read again."""

from __future__ import annotations

import warnings
from typing import Any

from schurad.arrays.function import ArrayFunction
from schurad.derive.array_programs import ArrayDefinition
from schurad.readers import read_source

Data = dict[str, Any]
_OPTIONS = ("form", "order", "lower", "given_degree")


def array_function_data(function: ArrayFunction) -> Data:
    formula, wrt = function.source
    return {"formula": formula, "wrt": wrt, "weighted": function.is_weighted}


def array_function_from_data(data: Data) -> ArrayFunction:
    with warnings.catch_warnings(action="ignore"):  # they were given when the formula was first read
        function = read_source(data["formula"], data["wrt"], (), as_arrays=True)
    assert isinstance(function, ArrayFunction)
    return function.weighted() if data["weighted"] else function


def array_definition_data(definition: ArrayDefinition) -> Data:
    options = {key: getattr(definition, key) for key in _OPTIONS}
    return {"function": array_function_data(definition.function), "psd": bool(definition.projected), **options}


def array_definition_from_data(data: Data) -> ArrayDefinition:
    projected = array_function_from_data(data["function"] | {"weighted": False}) if data.get("psd") else None
    options = {key: data[key] for key in _OPTIONS}
    return ArrayDefinition(array_function_from_data(data["function"]), **options, projected=projected)

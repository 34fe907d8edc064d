"""A user's own matrix and an order on it as plain data. The counts are made again when the order is opened."""

from __future__ import annotations

from dataclasses import replace

from scipy.sparse import csc_array

from schurad.api.comparison import Comparison
from schurad.api.elimination import Elimination
from schurad.api.handle import unwrap
from schurad.api.matrix_comparison import MatrixComparison
from schurad.api.matrix_system import MatrixSystem
from schurad.api.system import System, elimination_on
from schurad.factorisation.matrix import UserMatrix
from schurad.factorisation.pivoting import Pivoting
from schurad.factorisation.study import MatrixOrder, MatrixStudy
from schurad.stored.plain_data import Data

_PIVOTING_KEYS, _SEARCH_KEYS = ("rows", "columns", "exchanges", "listed"), ("certificate", "measure", "peak")


def matrix_data(system: System) -> Data:
    study = unwrap(system)
    assert isinstance(study, MatrixStudy)
    a, pattern = study.matrix.values, study.labelled
    values = {"sparse": (a.data, a.indices, a.indptr), "shape": a.shape} if study.matrix.is_sparse else {"dense": a}
    return {
        "kind": "matrix system",
        "entries": study.matrix.kind,
        "kept": pattern.kept,
        "labels": pattern.row_numbers,
        **values,
    }


def matrix_elimination_data(elimination: Elimination) -> Data:
    system, order = unwrap(elimination).system, unwrap(elimination).order
    assert isinstance(order, MatrixOrder)
    data = {key: getattr(order.pivoting, key) for key in _PIVOTING_KEYS} | {
        key: getattr(order, key) for key in _SEARCH_KEYS
    }
    return {"kind": "matrix elimination", "system": system, **data}


def restore_matrix(data: Data) -> System | Elimination | Comparison:
    if data["kind"] == "matrix comparison":
        return MatrixComparison(data["eliminations"], data["pivots"], data["rows"], data["notes"])
    if data["kind"] == "matrix elimination":
        order = unwrap(data["system"]).follow(Pivoting(*(data[key] for key in _PIVOTING_KEYS)))
        return elimination_on(data["system"], replace(order, **{key: data[key] for key in _SEARCH_KEYS}))
    values = csc_array(data["sparse"], data["shape"]) if "sparse" in data else data["dense"]
    return MatrixSystem(MatrixStudy(UserMatrix(values, data["entries"]), data["kept"], data["labels"]))

"""The matrix functions of an array graph, entry by entry. `write_out.py` calls this with traced operands."""

from __future__ import annotations

import numpy as np

from schurad.arrays.evaluate import Array
from schurad.errors import SchuradError
from schurad.readers.tracing.linalg import MOST_ROWS
from schurad.readers.tracing.spectra import orientation

_TRACED_AS = {"logdet": "slogdet", "logabsdet": "slogdet", "det_sign": "slogdet", "orientation": "svdvals"}
_DESCRIPTIONS = {"whitening": "lstsq or pinv", "eigvecsh": "eigh", "svdu": "svd", "svdv": "svd"}


def function_on_tape(name: str, operands: list[Array]) -> Array:
    matrix = operands[0]
    order, largest = min(matrix.shape[-2:]), MOST_ROWS.get(_TRACED_AS.get(name, name), 0)
    if not 0 < order <= largest:
        limit = f"from order 1 to {largest}, and not at {order}" if largest else "at no size"
        raise SchuradError(
            f"{_DESCRIPTIONS.get(name, name)} is written entry by entry {limit}. Use matrix_form, dense, matvec or "
            'code("python"), which work at any size.'
        )
    if name == "orientation":
        return orientation(matrix.recorder, matrix)
    if name == "inv" and order == 3:  # cofactors need no choice of pivots, which a closed form would have to show
        cofactors = np.cross(matrix[..., [1, 2, 0], :], matrix[..., [2, 0, 1], :])
        return cofactors.mT / np.linalg.det(matrix)[..., None, None]
    if name not in _TRACED_AS:
        return getattr(np.linalg, name)(matrix)
    if name == "logdet" and order <= 3:
        return np.log(np.linalg.det(matrix))
    sign, logarithm = np.linalg.slogdet(matrix)
    return sign if name == "det_sign" else logarithm if name == "logabsdet" else logarithm + np.log(sign)

"""PySwarms' objectives, for a swarm of one particle."""

import contextlib
import tempfile

from ..entry import entry

with contextlib.chdir(tempfile.gettempdir()):  # the import creates report.log in the working directory
    from pyswarms.utils.functions import single_obj

U, V = [0.8, -1.3], [-1.6, 0.45]

ENTRIES = {
    "ackley": entry(lambda x: single_obj.ackley(x[None]), U, V),
    "beale": entry(lambda x: single_obj.beale(x[None]), U, V),
    "eggholder": entry(lambda x: single_obj.eggholder(x[None]), [400, 300], [-150, -220]),
    "goldstein": entry(lambda x: single_obj.goldstein(x[None]), U, V),
    "levi": entry(lambda x: single_obj.levi(x[None]), U, V),
    "schaffer2": entry(lambda x: single_obj.schaffer2(x[None]), U, V),
}

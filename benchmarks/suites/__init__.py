"""One module per suite. Its docstring opens its section of the page of measurements, and TITLE is the heading.

`measure(runner)` gives rows of figures by workload. `summary(rows)` is the Markdown for the page, which holds what
helps to choose a tool. `details(rows)` has every other figure, and is only printed.
"""

from ..runner import Row

Rows = dict[str, Row]

MESH = 3000  # the size at which the peers can still do `mesh`


def size(name: str, n: int) -> int:
    """The size at which an objective is compared with the peers."""
    return min(n, MESH) if name.endswith("mesh") else n

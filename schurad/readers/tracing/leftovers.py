"""Taking back the traced values that a call has left in objects, such as the caches of an installed package.

`side_effects.py` knows beforehand what the user's own code can reach. This learns of any object when it is written to.
"""

from __future__ import annotations

from collections import OrderedDict, defaultdict, deque
from itertools import chain
from typing import Any

from schurad.readers.tracing.values import holds_traced

CONTAINERS = frozenset({list, deque, dict, defaultdict, OrderedDict})
CHANGING_METHODS = frozenset({"append", "appendleft", "extend", "insert", "setdefault", "update"})


class Leftovers:
    def __init__(self) -> None:
        self._before: dict[int, tuple[Any, Any]] = {}  # by id: a container, and what it held
        self._ever_spoilt: dict[int, tuple[Any, Any]] = {}

    def note(self, container: Any) -> None:
        """Call this before a container, or the dict of an object's attributes, is changed."""
        if id(container) not in self._before and (type(container) in CONTAINERS or issubclass(type(container), dict)):
            self._before[id(container)] = container, _items(container)

    def note_as_new(self, container: Any) -> None:
        """The call has made this container, so there is nothing to put back."""
        self._before[id(container)] = container, None

    def take_back(self) -> None:
        """Undo all changes to each container that has got a traced value, since flags may describe that value."""
        changed = [pair for pair in self._before.values() if pair[1] is not None]
        spoilt = {id(pair[0]): pair for pair in changed if holds_traced(_new_items(*pair), in_objects=True)}
        self._ever_spoilt |= spoilt  # a later call may write to these in code that is not followed
        self._before = dict(self._ever_spoilt)
        for container, before in spoilt.values():
            if not isinstance(container, dict):
                container.clear()
                container.extend(before)
                continue
            kind: Any = OrderedDict if isinstance(container, OrderedDict) else dict  # a subclass has its own rules
            keys = set(map(id, before[::2]))
            added = [key for key in dict.keys(container) if id(key) not in keys]
            if holds_traced(added):  # such a key can no longer be looked up
                kind.clear(container)
            else:
                for key in added:
                    kind.__delitem__(container, key)
            for key, value in zip(before[::2], before[1::2], strict=True):
                kind.__setitem__(container, key, value)


def _items(container: Any) -> list[object]:
    """The keys and values of a dict alternate."""
    return list(chain.from_iterable(list(dict.items(container))) if isinstance(container, dict) else container)


def _new_items(container: Any, before: list[object]) -> list[object]:
    known = set(map(id, before))
    return [item for item in _items(container) if id(item) not in known]

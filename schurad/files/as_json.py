"""JSON, the one format that holds everything about a system."""

from __future__ import annotations

import difflib
import json
from collections.abc import Iterable
from typing import Any

from schurad.errors import SchuradError
from schurad.files.description import Description, Edge, describe
from schurad.files.text import graph_text
from schurad.hints import Label
from schurad.system.labelled import LabelledSystem, plain_label

VERSION = 1
# The type of each key's value. The key "curvature" holds the nonlinear edges.
_KINDS: dict[str, type] = {
    **dict.fromkeys(["edges", "inputs", "outputs", "vertices", "curvature"], list),
    **dict.fromkeys(["sizes", "definitions"], dict),
    "unsymmetric": bool,
}


def _members(pairs: Iterable[tuple[str, object]]) -> dict[str, Any]:
    """Make the dictionary of a JSON object. Python's parser would silently keep the last of two equal keys."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if found.setdefault(key, value) != value and value == value:  # NaN differs even from itself
            raise SchuradError(f'"{key}" is given twice, with different values. Keep one.')
    return found


def _with_lower_case_keys(members: dict[str, Any]) -> dict[str, Any]:
    return _members((key.strip().lower(), value) for key, value in members.items())


def _edge(edge: object) -> object:
    """Convert an edge that is written as an object. Anything else is left for `read_graph` to check."""
    if not isinstance(edge, dict):
        return edge
    members = _with_lower_case_keys(edge)
    if not {"source", "target"} <= members.keys():
        raise SchuradError(f'The edge {json.dumps(edge):.80} needs "source" and "target".')
    return members["source"], members["target"], members.get("weight")


def parse(content: bytes) -> Description:
    text = graph_text(content)
    try:
        parsed = json.loads(text, object_pairs_hook=_members)
    except json.JSONDecodeError as error:
        raise SchuradError(f"Line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}.") from None
    except SchuradError:
        raise
    except (ValueError, RecursionError):
        raise SchuradError("The JSON is nested too deeply, or has a number with too many digits.") from None
    members = _with_lower_case_keys(parsed) if isinstance(parsed, dict) else {"edges": parsed}
    if members.get("version", VERSION) not in (VERSION, str(VERSION)):
        raise SchuradError(
            f"The file has version {members['version']!r:.20}, and this schurad reads version {VERSION}."
        )
    if members.get("directed") is False:
        raise SchuradError("The graph is undirected. Its edges must lead from inputs to outputs.")
    for key in members.keys() - _KINDS.keys():
        for near in difflib.get_close_matches(key, _KINDS.keys() - members.keys(), n=1, cutoff=0.8):
            raise SchuradError(f'There is no key "{key}". Did you mean "{near}"?')
    given = {key: members[key] for key in _KINDS if members.get(key) is not None}
    if "edges" not in given:
        raise SchuradError('There is no key "edges". Write {"edges": [["x", "u"], ["u", "y"]]}.')
    for key, value in given.items():
        if not isinstance(value, _KINDS[key]):
            expected = {list: "a list", dict: "an object", bool: "true or false"}[_KINDS[key]]
            raise SchuradError(f'"{key}" must be {expected}, not {json.dumps(value):.40}.')
    given["edges"] = list(map(_edge, given["edges"]))
    given["nonlinear_edges"] = given.pop("curvature", None)
    return Description(
        **given, declared=given.get("vertices", []), ordered={"vertices", "inputs", "outputs"} <= given.keys()
    )


def json_label(label: Label) -> Label:
    """Return the label if JSON can hold it, and otherwise its text."""
    try:
        return label if str(plain_label(json.loads(json.dumps(label, allow_nan=False)))) == str(label) else str(label)
    except (TypeError, ValueError):
        return str(label)


def dump(system: LabelledSystem) -> str:
    """Write the system with one edge on each line."""
    found = describe(system, whole=True)
    label = {v: json_label(v) for v in found.vertices}
    members: dict[str, Any] = {"format": "schurad", "version": VERSION}
    members |= {key: [label[v] for v in getattr(found, key)] for key in ("inputs", "outputs", "vertices")}
    sizes = {str(v): size for v, size in found.sizes.items()}
    optional = {"sizes": sizes, "unsymmetric": found.unsymmetric, "definitions": found.definitions}
    members |= {key: value for key, value in optional.items() if value}
    lines = [f'  "{key}": {json.dumps(value, ensure_ascii=False)}' for key, value in members.items()]

    def edge_list(key: str, edges: list[Edge]) -> str:
        rows = ([label[a], label[b]] if weight is None else [label[a], label[b], weight] for a, b, weight in edges)
        return f'  "{key}": [' + ",".join(f"\n    {json.dumps(row, ensure_ascii=False)}" for row in rows) + "\n  ]"

    lines.append(edge_list("edges", found.edges))
    if found.nonlinear_edges is not None:
        lines.append(edge_list("curvature", found.nonlinear_edges))
    return "{\n" + ",\n".join(lines) + "\n}\n"

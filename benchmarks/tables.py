"""Markdown for figures. A figure that is missing is `None`, and prints as a dash."""

from collections.abc import Callable, Iterable, Mapping
from statistics import geometric_mean
from typing import Any

NAMES = {"casadi": "CasADi", "casadi mx": "CasADi MX", "casadi threads": "CasADi, threads", "asdex": "asdex"}


def digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def seconds(value: float) -> str:
    scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{digits(value * scale)} {unit}"


def megabytes(value: float) -> str:
    return f"{digits(value / 1e6)} MB"


def times(value: float | None) -> str:
    return "–" if value is None else f"{digits(value)}×"


def ratio(top: float | None, bottom: float | None) -> float | None:
    return top / bottom if top and bottom else None


def figure(row: Mapping[str, Any], tool: str, key: str) -> float | None:
    return row.get(tool, {}).get(key)


def ours(row: Mapping[str, Any], top: str, bottom: str) -> float | None:
    """The ratio of two of schurad's figures."""
    return ratio(figure(row, "schurad", top), figure(row, "schurad", bottom))


def gain(row: Mapping[str, Any], key: str, tool: str = "schurad") -> float | None:
    """The best peer's figure over schurad's."""
    peers = [figures[key] for name, figures in row.items() if not name.startswith("schurad") and key in figures]
    return ratio(min(peers, default=None), figure(row, tool, key))


def cell(row: Mapping[str, Any], tool: str, key: str) -> str:
    value = figure(row, tool, key)
    if value is None:
        return row.get(tool, {}).get("status", "–")
    return {"memory": megabytes, "variables": digits, "entries": digits, "colours": digits}.get(key, seconds)(value)


def over(statistic: Callable[[list[float]], float], values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistic(known) if known else None


def mean(values: Iterable[float | None]) -> float | None:
    return over(geometric_mean, values)


def spread(values: Mapping[str, float | None], worst: Callable[..., Any] = min) -> list[str]:
    """Two cells for a ratio over many workloads: its geometric mean, and its worst value with that workload's name."""
    known = {name: value for name, value in values.items() if value is not None}
    if not known:
        return ["–", "–"]
    name = worst(known, key=known.get)
    return [times(mean(known.values())), f"{times(known[name])} ({name})"]


def table(title: str, header: list[str], rows: Iterable[list[str]], note: str = "") -> str:
    """A table without its empty columns, or nothing if no figures are left. The title may be empty."""
    columns = [column for column in zip(header, *rows, strict=False) if set(column[1:]) - {"–", ""}]
    if len(columns) < 2:
        return ""
    widths = [max(4, *map(len, column)) for column in columns]
    padded = [
        [text.rjust(width) if k else text.ljust(width) for text in column]
        for k, (column, width) in enumerate(zip(columns, widths, strict=True))
    ]
    lines = [list(line) for line in zip(*padded, strict=True)]
    lines.insert(1, ["-" * (width - 1) + (":" if k else "-") for k, width in enumerate(widths)])
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join(filter(None, [title and f"### {title}", note, body])) + "\n\n"


def comparison(title: str, rows: Mapping[str, Any], key: str, tools: Mapping[str, str], note: str = "") -> str:
    """One figure of every tool, a workload per line, with schurad's gain on the best peer."""
    gains = [gain(row, key) for row in rows.values()]
    lines = [[name, *(cell(row, tool, key) for tool in tools), times(gain(row, key))] for name, row in rows.items()]
    if mean(gains):
        lines += [["geometric mean", *[""] * len(tools), times(mean(gains))]]
        lines += [["worst", *[""] * len(tools), times(over(min, gains))]]
    return table(title, ["workload", *tools.values(), "best peer ÷ schurad"], lines, note)

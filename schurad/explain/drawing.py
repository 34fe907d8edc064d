"""The graph as a picture, with the inputs on top as in the matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from types import SimpleNamespace

import numpy as np
from grandalf import graphs, layouts

from schurad.report.notation import Math, Name

_RADIUS, _GAP, _LAYER, _MARGIN = 15, 46, 68, 8
_LONGEST_LABEL = 14
_BENDS = (0.0, 0.16, -0.16, 0.3, -0.3, 0.5, -0.5, 0.75, -0.75)
_T = np.linspace(0, 1, 121)


@dataclass(frozen=True)
class Edge:
    key: Hashable  # the entry of the matrix
    source: int
    target: int
    nonlinear: bool = False
    directed: bool = True


def _shown(label: str) -> tuple[str, str, bool]:
    stem, index, mirror = Name(label).split()
    return (stem if len(stem) <= _LONGEST_LABEL else f"{stem[: _LONGEST_LABEL - 1]}…"), index, mirror


def _half_width(label: str) -> float:
    stem, index, _ = _shown(label)
    return max(_RADIUS, 4.4 * len(stem) + 3.2 * len(index) + 7)


def layered(labels: Sequence[str], edges: Iterable[tuple[int, int]]) -> list[complex]:
    """Places for the vertices, as x + iy, by Sugiyama's method."""
    vertices = [graphs.Vertex(k) for k in range(len(labels) + 1)]  # the last joins the sources, and is not drawn
    for vertex, label in zip(vertices, [*labels, ""], strict=True):
        vertex.view = SimpleNamespace(w=2 * _half_width(label), h=2 * _RADIUS, xy=(0, 0))
    links = sorted(set(edges))
    links += [(len(labels), k) for k in sorted(set(range(len(labels))) - {k for _, k in links})]
    # graphs.Graph would put the edges in a set, where their order, and so the layout, depends on their addresses.
    graph = graphs.graph_core(vertices, [graphs.Edge(vertices[j], vertices[k]) for j, k in links])
    layout = layouts.SugiyamaLayout(graph)
    layout.xspace, layout.yspace, layout.dw = _GAP, _LAYER - 2 * _RADIUS, 1
    layout.init_all(roots=[vertices[-1]], inverted_edges=[])
    layout.draw(4)
    return [complex(*vertex.view.xy) for vertex in vertices[:-1]]


def mirrored(labels: Sequence[str], places: list[complex]) -> list[complex]:
    """The places, then their mirror images in reverse order, as the rows of H stand."""
    axis = max(place.real + _half_width(label) for label, place in zip(labels, places, strict=True)) + 1.5 * _GAP
    return [*places, *(2 * axis - place.conjugate() for place in reversed(places))]


class Drawing:
    """Each edge is a parabola that keeps clear of the vertices, so that fill can appear without moving anything."""

    def __init__(self, title: str, labels: Sequence[str], places: Sequence[complex], edges: Sequence[Edge]) -> None:
        self.title, self.labels, self.places, self.edges = title, labels, np.array(places, complex), edges
        self.widths = np.array([_half_width(label) for label in labels])
        self.curves = [self._curve(edge) for edge in edges]
        corners = [self.places + sign * (self.widths + 1j * _RADIUS) for sign in (1, -1)]
        points = np.concatenate([*corners, *self.curves, [] if len(labels) else [0j]])
        self.corner = complex(points.real.min() - _MARGIN, points.imag.min() - _MARGIN)
        self.size = complex(points.real.max() + _MARGIN, points.imag.max() + _MARGIN) - self.corner

    def _distances(self, points: np.ndarray) -> np.ndarray:
        """From the outline of each vertex to each point."""
        offset = points - self.places[:, None]
        across = np.maximum(abs(offset.real) - (self.widths - _RADIUS)[:, None], 0)
        return np.hypot(across, offset.imag) - _RADIUS

    def _curve(self, edge: Edge) -> np.ndarray:
        """Points along the edge, between the outlines of its ends."""
        a, b = self.places[edge.source], self.places[edge.target]
        if edge.source == edge.target:
            curve = a + self.widths[edge.source] + 4 - 12 * np.exp(2j * math.pi * _T)
        else:
            others = [k for k in range(len(self.places)) if k not in (edge.source, edge.target)]
            bends = _BENDS if edge.directed else (0.42, -0.42, 0.62, -0.62)  # apart from an edge with the same ends
            curves = [a + (b - a) * (_T + 2j * bend * _T * (1 - _T)) for bend in bends]
            curve = min(curves, key=lambda c: np.maximum(6 - self._distances(c)[others].min(axis=1), 0).sum())
        return curve[(self._distances(curve)[[edge.source, edge.target]] > 1.5).all(axis=0)]

    @staticmethod
    def _control(curve: np.ndarray) -> complex:
        middle = (curve[len(curve) // 2] + curve[(len(curve) - 1) // 2]) / 2
        return complex(2 * middle - (curve[0] + curve[-1]) / 2)

    @staticmethod
    def _head(curve: np.ndarray) -> list[complex]:
        back = (curve[-2] - curve[-1]) / abs(curve[-2] - curve[-1])
        return [curve[-1] + back * (9 + 3.6j), curve[-1], curve[-1] + back * (9 - 3.6j)]

    def svg(self, of_edge: Callable[[Edge], str], of_vertex: Callable[[int], str]) -> str:
        """The two functions give more attributes. Arrowheads are drawn, since markers would need ids."""

        def at(*points: complex) -> str:
            return " ".join(f"{(p - self.corner).real:.1f},{(p - self.corner).imag:.1f}" for p in points)

        parts = []
        for edge, curve in zip(self.edges, self.curves, strict=True):
            bow = "A12,12 0 1 1 " if edge.source == edge.target else f"Q{at(self._control(curve))} "
            paths = "".join(
                f'<path class="{kind}" d="M{at(curve[0])} {bow}{at(curve[-1])}"/>' for kind in ("reach", "line", "core")
            )
            head = f'<polygon points="{at(*self._head(curve))}"/>' if edge.directed else ""
            parts.append(f'<g class="edge{" nonlinear" * edge.nonlinear}"{of_edge(edge)}>{paths}{head}</g>')
        for k, (label, place, half) in enumerate(zip(self.labels, self.places, self.widths, strict=True)):
            stem, index, mirror = _shown(label)
            text = f"<tspan{' class=mirror' * mirror}>{escape(stem)}</tspan>"
            text += f'<tspan class="index" dy="4">{index}</tspan>' * bool(index)
            parts.append(
                f'<g class="vertex" transform="translate({at(place)})"{of_vertex(k)}><title>{escape(label)}</title>'
                f'<rect x="{-half:.1f}" y="{-_RADIUS}" width="{2 * half:.1f}" height="{2 * _RADIUS}" rx="{_RADIUS}"/>'
                f'<text y="5">{text}</text></g>'
            )
        width, height = f"{self.size.real:.0f}", f"{self.size.imag:.0f}"
        return (
            f'<figure><svg viewBox="0 0 {width} {height}" width="{width}" height="{height}" role="group" '
            f'aria-label="{self.title}">{"".join(parts)}</svg><figcaption>{self.title}</figcaption></figure>'
        )

    def latex(self) -> str:
        """In LaTeX's own picture environment, which needs no package."""

        def at(*points: complex) -> str:
            return "".join(f"({(p - self.corner).real:.1f},{(self.size + self.corner - p).imag:.1f})" for p in points)

        parts = []
        for edge, curve in zip(self.edges, self.curves, strict=True):
            for arc in np.array_split(curve, 4 if edge.source == edge.target else 1):
                dots = f"[{max(4, int(abs(np.diff(arc)).sum() / 3))}]" * edge.nonlinear
                parts.append(rf"\qbezier{dots}{at(arc[0], self._control(arc), arc[-1])}")
            left, tip, right = self._head(curve)
            parts += [rf"\qbezier{at(end, (end + tip) / 2, tip)}" for end in (left, right) if edge.directed]
        for label, place, half in zip(self.labels, self.places, self.widths, strict=True):
            name = rf"\makebox(0,0){{\small${Math(Name(label)).latex()}$}}"
            parts.append(rf"\put{at(place)}{{\oval({2 * half:.1f},{2 * _RADIUS}){name}}}")
        scale = min(0.75, 500 / self.size.imag)
        begin = (
            rf"\setlength{{\unitlength}}{{{scale:.3f}pt}}\begin{{picture}}({self.size.real:.0f},{self.size.imag:.0f})"
        )
        picture = "\n".join([begin, r"\linethickness{.6pt}", *parts, r"\end{picture}"])
        return rf"\fit{{\shortstack{{{picture}\\ \small {self.title}}}}}"

"""Draw a directed acyclic graph in SVG or LaTeX. The inputs are at the top, as they are in the matrix.

A point is a complex number x + iy, in pixels, with y growing downwards. A vertex is a circle, which is stretched
sideways if its label is long. An edge is an array of points along a curve.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from schurad.explain.layers import layered_layout
from schurad.report.notation import Math, Name
from schurad.system.stage import Entry

_RADIUS = 15  # of a vertex
_GAP = 46  # between neighbours in a layer
_LAYER_HEIGHT = 68  # from the centres of one layer to those of the next
_MARGIN = 8  # around the picture
_LOOP_RADIUS = 12  # of an edge from a vertex to itself
_CLEARANCE = 6  # that an edge tries to keep from the vertices that it passes
_END_GAP = 1.5  # between an edge and the vertices that it joins
_ARROW_CORNER = 9 + 3.6j  # the length of an arrowhead, and half its width
_PIXELS_PER_CENTIMETRE = 50  # in TikZ
_LONGEST_LABEL = 14  # characters; a longer label loses its middle, unless it would then look like another
_TRACK_WIDTH, _DIRECTIONS = 4, 12  # two edges lie on each other where they share such a square and such a direction
_LONGEST_SHARED_TRACK = 3  # squares; edges that meet at a vertex always share a few

# The curves to try for an edge, best first. A bend b moves the middle of the edge sideways by b/2 of its length.
_BENDS = (0.0, 0.16, -0.16, 0.3, -0.3, 0.5, -0.5, 0.75, -0.75)
_UNDIRECTED_BENDS = (0.42, -0.42, 0.62, -0.62, 0.25, -0.25)  # a directed edge may join the same two vertices
_T = np.linspace(0, 1, 121)  # the parameter of a curve, at each of its points


@dataclass(frozen=True)
class DrawnEdge:
    key: Entry  # the entry of the matrix that the edge stands for
    source: int
    target: int
    nonlinear: bool = False
    directed: bool = True
    bends: tuple[float, ...] = ()  # the curves to try, if not the usual ones


def _label_parts(labels: Sequence[str]) -> list[tuple[str, str, bool]]:
    """Return each label's stem as it is drawn, its subscript, and whether it names an adjoint."""
    parts = [Name(label).split() for label in labels]
    stems = {stem for stem, _, _ in parts}
    for kept in itertools.count(_LONGEST_LABEL // 2):  # characters at each end
        short = {stem: f"{stem[:kept]}…{stem[-kept:]}" if len(stem) > 2 * kept + 1 else stem for stem in stems}
        if len(set(short.values())) == len(stems):
            break
    return [(short[stem], subscript, is_adjoint) for stem, subscript, is_adjoint in parts]


def _half_widths(labels: Sequence[str]) -> np.ndarray:
    """Estimate half the width of each vertex, from half the width of a letter and of a digit, plus padding."""
    return np.array([max(_RADIUS, 4.4 * len(stem) + 3.2 * len(index) + 7) for stem, index, _ in _label_parts(labels)])


def _track(curve: np.ndarray, margin: int = 0) -> set[tuple[int, int, int]]:
    """Return the squares that a curve passes, or that are within `margin` squares of it, each with its direction."""
    steps, shifts = np.diff(curve), range(-margin, margin + 1)
    x, y = (np.floor(axis[1:] / _TRACK_WIDTH).astype(int).tolist() for axis in (curve.real, curve.imag))
    directions = np.round(np.angle(steps) / math.pi * _DIRECTIONS).astype(int) % _DIRECTIONS
    passed = set(zip(x, y, directions.tolist(), strict=True))
    return {(x + dx, y + dy, direction) for x, y, direction in passed for dx in shifts for dy in shifts}


def layered_places(labels: Sequence[str], edges: Iterable[tuple[int, int]]) -> list[complex]:
    """Return the centre of each vertex. An edge is a source and a target."""
    layout = layered_layout((2 * _half_widths(labels)).tolist(), edges, _GAP)
    return [complex(x, layer * _LAYER_HEIGHT) for x, layer in layout]


def with_mirror_image(labels: Sequence[str], places: list[complex]) -> list[complex]:
    """Return the places for all rows of H: `places`, then their reflections to the right, in reverse order."""
    axis = float(max(np.real(places) + _half_widths(labels))) + 1.5 * _GAP
    return [*places, *(2 * axis - place.conjugate() for place in reversed(places))]


def _control_point(curve: np.ndarray) -> complex:
    """Return the control point of the quadratic Bézier curve that has the same ends and middle as `curve`."""
    middle = (curve[len(curve) // 2] + curve[(len(curve) - 1) // 2]) / 2
    return complex(2 * middle - (curve[0] + curve[-1]) / 2)


def _arrowhead(curve: np.ndarray) -> list[complex]:
    """Return one corner, the tip and the other corner of an arrowhead at the end of the curve."""
    tip = curve[-1]
    backwards = (curve[-2] - tip) / abs(curve[-2] - tip)
    return [tip + backwards * _ARROW_CORNER, tip, tip + backwards * _ARROW_CORNER.conjugate()]


class Drawing:
    """A picture of a graph whose vertices have been placed.

    Each edge is a parabola that bends around the vertices in its way, and away from the edges before it in the list. So
    an edge of fill can appear at a later step without moving anything else.
    """

    def __init__(
        self, title: str, labels: Sequence[str], places: Sequence[complex], edges: Sequence[DrawnEdge]
    ) -> None:
        self.title, self.labels, self.places, self.edges = title, labels, np.array(places, complex), edges
        self.label_parts, self.half_widths = _label_parts(labels), _half_widths(labels)
        self._taken: set[tuple[int, int, int]] = set()  # the tracks of the edges so far
        self.curves = [self._curve(edge) for edge in edges]
        to_corner = self.half_widths + 1j * _RADIUS
        corners = [self.places + to_corner, self.places - to_corner]
        points = np.concatenate([*corners, *self.curves]) if labels else np.array([0j])
        self.top_left = complex(points.real.min() - _MARGIN, points.imag.min() - _MARGIN)
        self.size = complex(points.real.max() + _MARGIN, points.imag.max() + _MARGIN) - self.top_left

    def _distances(self, points: np.ndarray) -> np.ndarray:
        """Return the distance from each vertex's outline (by row) to each point (by column). Inside it is negative."""
        offset = points - self.places[:, None]
        across = np.maximum(abs(offset.real) - (self.half_widths - _RADIUS)[:, None], 0)
        return np.hypot(across, offset.imag) - _RADIUS

    def _curve(self, edge: DrawnEdge) -> np.ndarray:
        """Return points along the edge, from the outline of its source to that of its target."""
        ends = [edge.source, edge.target]
        start, end = self.places[ends]
        if edge.source == edge.target:  # a circle whose centre is just to the right of the vertex
            loop = start + self.half_widths[edge.source] + 4 - _LOOP_RADIUS * np.exp(2j * math.pi * _T)
            return loop[self._distances(loop)[edge.source] > _END_GAP]
        tried = []
        for bend in edge.bends or (_BENDS if edge.directed else _UNDIRECTED_BENDS):
            curve = start + (end - start) * (_T + 2j * bend * _T * (1 - _T))
            distances = self._distances(curve)
            curve = curve[(distances[ends] > _END_GAP).all(axis=0)]
            intrusion = np.maximum(_CLEARANCE - np.delete(distances.min(axis=1), ends), 0).sum()
            overlap = max(len(_track(curve) & self._taken) - _LONGEST_SHARED_TRACK, 0)
            tried.append((intrusion + overlap / 4 + 5 * abs(bend), curve))
            if not intrusion and not overlap:
                break
        curve = min(tried, key=lambda attempt: attempt[0])[1]
        self._taken |= _track(curve, margin=1)
        return curve

    def svg(self, edge_attributes: Callable[[DrawnEdge], str], vertex_attributes: Callable[[int], str]) -> str:
        """Return an HTML figure. The two functions give further attributes for the tag of each edge and vertex."""
        parts = [
            self._svg_edge(edge, curve, edge_attributes(edge))
            for edge, curve in zip(self.edges, self.curves, strict=True)
        ]
        parts += [self._svg_vertex(k, vertex_attributes(k)) for k in range(len(self.labels))]
        width, height = f"{self.size.real:.0f}", f"{self.size.imag:.0f}"
        return (
            f'<figure><div class="scroll"><svg viewBox="0 0 {width} {height}" width="{width}" height="{height}" '
            f'style="--width:{width}px;--height:{height}px" role="group" aria-label="{self.title}">{"".join(parts)}'
            f"</svg></div><figcaption>{self.title}</figcaption></figure>"
        )

    def _svg_points(self, *points: complex) -> str:
        offsets = (point - self.top_left for point in points)
        return " ".join(f"{offset.real:.1f},{offset.imag:.1f}" for offset in offsets)

    def _svg_edge(self, edge: DrawnEdge, curve: np.ndarray, attributes: str) -> str:
        at = self._svg_points
        is_loop = edge.source == edge.target
        bow = f"A{_LOOP_RADIUS},{_LOOP_RADIUS} 0 1 1" if is_loop else f"Q{at(_control_point(curve))}"
        path = f"M{at(curve[0])} {bow} {at(curve[-1])}"
        # "reach" is a wide invisible stroke for the pointer to hit, and "core" turns "line" into a double line.
        strokes = "".join(f'<path class="{kind}" d="{path}"/>' for kind in ("reach", "line", "core"))
        # An SVG marker would need an id, which could clash with that of another picture in the same notebook.
        head = f'<polygon points="{at(*_arrowhead(curve))}"/>' if edge.directed else ""
        classes = "edge nonlinear" if edge.nonlinear else "edge"
        return f'<g class="{classes}"{attributes}>{strokes}{head}</g>'

    def _svg_vertex(self, k: int, attributes: str) -> str:
        label, half = self.labels[k], self.half_widths[k]
        stem, subscript, is_adjoint = self.label_parts[k]
        text = f"<tspan class=mirror>{escape(stem)}</tspan>" if is_adjoint else f"<tspan>{escape(stem)}</tspan>"
        if subscript:
            text += f'<tspan class="index" dy="4">{subscript}</tspan>'
        return (
            f'<g class="vertex" transform="translate({self._svg_points(self.places[k])})"{attributes}>'
            f"<title>{escape(label)}</title>"
            f'<rect x="{-half:.1f}" y="{-_RADIUS}" width="{2 * half:.1f}" height="{2 * _RADIUS}" rx="{_RADIUS}"/>'
            f'<text y="5">{text}</text></g>'
        )

    def latex(self) -> str:
        """Return the picture in LaTeX's own picture environment, which needs no package."""
        parts = []
        for edge, curve in zip(self.edges, self.curves, strict=True):
            parts += self._latex_edge(edge, curve)
        for label, place, half in zip(self.labels, self.places, self.half_widths, strict=True):
            name = rf"\small${Math(Name(label)).latex()}$"
            if len(label) > _LONGEST_LABEL:
                name = rf"\resizebox{{{1.8 * half:.0f}\unitlength}}{{!}}{{{name}}}"
            name = rf"\makebox(0,0){{{name}}}"
            parts.append(rf"\put{self._latex_points(place)}{{\oval({2 * half:.1f},{2 * _RADIUS}){name}}}")
        scale = min(0.75, 500 / self.size.imag)  # points per pixel; a picture 500 points high still fits on a page
        begin = (
            rf"\setlength{{\unitlength}}{{{scale:.3f}pt}}\begin{{picture}}({self.size.real:.0f},{self.size.imag:.0f})"
        )
        picture = "\n".join([begin, r"\linethickness{.6pt}", *parts, r"\end{picture}"])
        return rf"\fit{{\shortstack{{{picture}\\ \small {self.title}}}}}"

    def tikz(self) -> str:
        """Return a tikzpicture with a named node for each vertex, which is easy to edit. It needs only TikZ itself."""

        def at(point: complex) -> str:
            return f"({point.real / _PIXELS_PER_CENTIMETRE:.2f},{-point.imag / _PIXELS_PER_CENTIMETRE + 0:.2f})"

        styles = "vertex/.style={draw, rounded corners=3mm, minimum size=6mm, inner sep=1mm}, nonlinear/.style={dashed}"
        lines = [rf"\begin{{tikzpicture}}[>=stealth, {styles}]"]
        for k, (label, place) in enumerate(zip(self.labels, self.places, strict=True)):
            name = (
                label
                if label.isascii() and label.isdigit()
                else Math(Name(label)).latex().replace(r"\text{", r"\mbox{")
            )
            lines.append(rf"  \node[vertex] (n{k}) at {at(place)} {{${name}$}};")
        for edge, curve in zip(self.edges, self.curves, strict=True):
            options = ", ".join([*(["->"] if edge.directed else []), *(["nonlinear"] if edge.nonlinear else [])])
            start, control = self.places[edge.source], _control_point(curve)
            if edge.source == edge.target:
                path = "to[loop right]"
            else:
                angle = round(float(np.angle((self.places[edge.target] - start) / (control - start), deg=True)))
                path = f"to[bend {'left' if angle > 0 else 'right'}={abs(angle)}]" if abs(angle) > 2 else "--"
            lines.append(rf"  \draw[{options}] (n{edge.source}) {path} (n{edge.target});")
        return "\n".join([*lines, r"\end{tikzpicture}", ""])

    def _latex_points(self, *points: complex) -> str:
        """Write the points for LaTeX, where y grows upwards."""
        left, bottom = self.top_left.real, (self.top_left + self.size).imag
        return "".join(f"({point.real - left:.1f},{bottom - point.imag:.1f})" for point in points)

    def _latex_edge(self, edge: DrawnEdge, curve: np.ndarray) -> list[str]:
        at, parts = self._latex_points, []
        for arc in np.array_split(curve, 4 if edge.source == edge.target else 1):  # four parabolas make a loop
            dot_count = max(4, int(abs(np.diff(arc)).sum() / 3))  # a nonlinear edge has a dot every three pixels
            dots = f"[{dot_count}]" if edge.nonlinear else ""
            parts.append(rf"\qbezier{dots}{at(arc[0], _control_point(arc), arc[-1])}")
        if edge.directed:
            left, tip, right = _arrowhead(curve)
            parts += [rf"\qbezier{at(corner, (corner + tip) / 2, tip)}" for corner in (left, right)]
        return parts

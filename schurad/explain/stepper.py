"""The graph beside the matrix. In HTML the reader steps through the elimination, or chooses the pivots.

All mathematics is done here. The page gets the states and the moves between them, and only shows them. What is left
after a set of pivots does not depend on their order, so p pivots have 2ᵖ states.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from schurad.explain.matrices import adjacency, drawings, matrix
from schurad.explain.working import Frame, Values, Working, cell
from schurad.report.listing import length
from schurad.report.notation import Math
from schurad.system.stage import ALL, Move, Stage

MOST_CHOICES = 8  # pivots
_MOST_WORKED = 25_000  # symbols in all states together; beyond this, other orders show their pattern and cost alone
_MARKS = {"row": "pivot row", "column": "pivot column", "update": "update", "fill": "fill"}
Moves = dict[int, dict[int, tuple[int, Frame]]]  # by state, then by choice: the next state, and how to get there


class Stepper:
    def __init__(self, working: Working, frames: Sequence[Frame] | None, choose: bool = False) -> None:
        """Without `frames` it shows the system alone. `choose` says that they are a vertex order."""
        self.working, self.frames = working, frames
        self.choose = choose and 0 < len(working.linear.pivots) <= MOST_CHOICES

    def text(self) -> str:
        return "\n\n".join(
            block.text() for block in [*adjacency(self.working), matrix(self.working, self.working.whole)]
        )

    def latex(self) -> str:
        pictures = [drawing.latex() for drawing in drawings(self.working, self.working.whole)]
        return "\n".join([*pictures, matrix(self.working, self.working.whole).latex()])

    def _given(self) -> tuple[list[Values], Moves, list[int]]:
        """The states, moves and choices of the given order."""
        frames = self.frames or []
        order = [frame.pivot if self.choose else k for k, frame in enumerate(frames)]
        moves = {k: {choice: (k + 1, frame)} for k, (choice, frame) in enumerate(zip(order, frames, strict=True))}
        return [self.working.start, *(frame.values for frame in frames)], moves, order

    def _every_order(self, worked: bool) -> tuple[list[Values], Moves, int] | None:
        """The same for all vertex orders, and the least cost of any. None if the values grow too long."""
        working, (states, moves, order) = self.working, self._given()
        index = {frozenset(order[:k]): k for k in range(len(states))}
        layer, size = {frozenset[int](): (0, Stage(working.linear))}, 0
        for _ in order:
            previous, layer = layer, {}
            for done, (cost, stage) in previous.items():
                for v in sorted(set(order) - done):
                    after, state = stage.copy(), index[done]
                    frame = working.frame(after, Move(ALL, v, ALL), states[state], (lambda x: x) if worked else None)
                    if index.setdefault(done | {v}, len(states)) == len(states):
                        states.append(frame.values)
                    moves.setdefault(state, {}).setdefault(v, (index[done | {v}], frame))
                    if done | {v} not in layer or cost + frame.cost < layer[done | {v}][0]:
                        layer[done | {v}] = cost + frame.cost, after
                    size += worked * sum(length(frame.values[key], 500) for key in frame.marks if key in frame.values)
                    if size > _MOST_WORKED:
                        return None
        return states, moves, layer[frozenset(order)][0]

    def html(self) -> str:
        working, (states, moves, order), optimum = self.working, self._given(), None
        if self.choose:
            states, moves, optimum = self._every_order(working.is_scalar) or self._every_order(False)  # type: ignore[misc]
        keys = {
            key: k for k, key in enumerate(dict.fromkeys(key for state in (working.whole, *states) for key in state))
        }
        pieces: dict[str, int] = {}

        def stored(*markup: str) -> list[int]:
            return [pieces.setdefault(piece, len(pieces)) for piece in markup]

        def shown(value: Any) -> list[int]:
            return stored(cell(value).html(), "" if value is None else Math(" = ", value).html())

        def state(values: Values) -> dict[int, list[int]]:
            return {keys[key]: shown(value) for key, value in values.items()}

        def move(target: int, frame: Frame) -> dict[str, Any]:
            # Lines without values say no more than the marks do, and there may be thousands of them.
            is_given = any(frame is given for given in self.frames or ())
            lines = frame.lines if is_given or None not in frame.values.values() else []
            return {
                "to": target,
                "pivot": frame.pivot,
                "gone": frame.gone,
                "cost": frame.cost,
                "title": stored(frame.title.html()),
                "marks": {keys[key]: mark for key, mark in frame.marks.items()},
                "lines": [stored(*line.pieces()) for line in lines],
            }

        data = {
            "names": [stored(working.name(key).html())[0] for key in keys],
            "whole": state(working.whole),
            "states": [state(values) for values in states],
            "moves": {k: {choice: move(*step) for choice, step in steps.items()} for k, steps in moves.items()},
            "dropped": list(range(working.first_output, working.linear.size)) if working.folded else [],
            "order": order,
            "optimum": optimum,
        }
        script = json.dumps(data | {"pieces": list(pieces)}, separators=(",", ":"), ensure_ascii=False)
        script = script.replace("<", "\\u003c")
        return (
            f'<div class="stepper" tabindex="0">{self._controls()}<div class="panels">{self._panels(keys)}</div>'
            f'{self._legend()}<script type="application/json">{script}</script></div>'
        )

    def _panels(self, keys: dict[Any, int]) -> str:
        working, size = self.working, len(self.working.rows)
        at = {place: k for key, k in keys.items() for place in working.places(key)}

        def vertex(k: int) -> int:
            return min(k, size - 1 - k) if working.folded else k

        def of_cell(i: int, j: int) -> str:
            if (i, j) in at:
                return f' data-ends="{vertex(i)} {vertex(j)}" data-entry="{at[i, j]}"'
            if i == j >= 0 or min(i, j) < 0 <= max(i, j):
                return f' data-vertex="{vertex(max(i, j))}"'
            return f' data-ends="{vertex(i)} {vertex(j)}"' if i >= 0 else ""

        graphs = [
            drawing.svg(
                lambda edge: f' data-entry="{keys[edge.key]}"' + " data-absent" * (edge.key not in working.whole),
                lambda k: f' data-vertex="{vertex(k)}"',
            )
            for drawing in drawings(working, keys)
        ]
        table = matrix(working, working.whole).html(of_cell)
        return f"<div class=graphs>{''.join(graphs)}</div><figure>{table}<figcaption>The matrix</figcaption></figure>"

    def _controls(self) -> str:
        if self.frames is None:
            return ""
        buttons = {"back": "← Back", "next": "Next →"} | (
            {"undo": "Undo", "reset": "Start again"} if self.choose else {}
        )
        row = "".join(f'<button type="button" data-action="{key}">{text}</button>' for key, text in buttons.items())
        hint = " Or click a vertex to make it the next pivot." * self.choose
        return (
            f'<div class="controls">{row}<output class="count" aria-live="polite"></output></div>'
            f'<p class="hint">Step with the buttons or the arrow keys.{hint} Point at an entry for its value.</p>'
        )

    def _legend(self) -> str:
        readout = '<p class="readout"></p>'
        if self.frames is None:
            return readout
        items = "".join(
            f'<li><svg width="34" height="12"><g class="edge" data-mark="{mark}"><path class="line" d="M1,6H33"/>'
            f'<path class="core" d="M1,6H33"/></g></svg><span data-mark="{mark}">{text}</span></li>'
            for mark, text in _MARKS.items()
        )
        return f'<ul class="legend">{items}</ul>{readout}<div class="working"></div>'

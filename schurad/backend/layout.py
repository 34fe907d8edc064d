"""How a block's loop reaches memory.

Where lanes are evenly spaced, as along a band, the loop needs no index arrays. Its outputs then form streams: with S
entries to a matrix row, the output at offset r + S·d belongs to column r of the row d lanes on, so the loop shifts,
adds and interleaves whole vectors and stores each entry once. The other lanes get a second loop, with index arrays.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from schurad.derive.programs import ElementGroup, compact
from schurad.tape.tape import CONSTANTS

_SHORTEST_RUN, _WIDEST_STREAM = 24, 16


@dataclass(frozen=True)
class Stream:
    stride: int
    offsets: dict[int, int]  # by output; the least is 0

    @property
    def reach(self) -> int:
        return max(self.offsets.values())


@dataclass(frozen=True)
class Layout:
    block: ElementGroup
    lanes: np.ndarray  # those of the block that this loop performs
    run_starts: np.ndarray  # places in `lanes` where the strides are broken
    strides: dict[tuple[int, int], int]  # of the inputs that need no index array
    streams: list[Stream]
    sums: list[int]  # outputs whose target is the same throughout a run
    scattered: list[int]


def pick(values: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    return values[lanes] if len(values) > 1 else np.broadcast_to(values, lanes.shape)


def layouts(block: ElementGroup, targets: list[np.ndarray], width: int) -> list[Layout]:
    """Loops that together perform each lane once. `targets` holds, for each output, its place in the result."""
    left = np.arange(block.lanes)
    found = []
    if width > 1 and (regular := _regular(block, targets, width)):
        found.append(regular)
        left = np.delete(left, regular.lanes)
    if len(left):
        offsets = {key: data for key, data in block.inputs.items() if key[0] != CONSTANTS}
        strides = {key: 0 for key, data in offsets.items() if len(compact(pick(data, left))) == 1}
        summed = [len(places) == 1 for places in targets]
        sums, scattered = ([k for k in range(len(targets)) if summed[k] == wanted] for wanted in (True, False))
        found.append(Layout(block, left, np.zeros(1, int), strides, [], sums, scattered))
    return found


def _stride(values: np.ndarray, follows: np.ndarray) -> int | None:
    """The step that nearly all lanes take, if there is one. `follows` is cleared where they do not."""
    if len(values) == 1:
        return 0
    steps = np.diff(values)
    sample = np.sort(steps[:: max(1, len(steps) // 61) | 1])
    regular = steps == sample[len(sample) // 2]
    if np.count_nonzero(regular) < 0.93 * len(steps):
        return None
    follows[1:] &= regular
    return int(sample[len(sample) // 2])


def _regular(block: ElementGroup, targets: list[np.ndarray], width: int) -> Layout | None:
    follows = np.ones(block.lanes, bool)  # whether a lane is one stride on from the lane before, in every array
    follows[0] = False
    inputs = {key: _stride(data, follows) for key, data in block.inputs.items() if key[0] != CONSTANTS}
    steps = []
    for places in targets:
        trial = follows.copy()
        step = _stride(places, trial)
        steps.append(step if step is not None and 0 <= step <= _WIDEST_STREAM else None)
        follows = follows if steps[-1] is None else trial
    starts = np.flatnonzero(~follows)
    lengths = np.diff(starts, append=block.lanes)
    model = starts[lengths.argmax()]

    streams: list[Stream] = []
    origin, fits = 0, lengths >= _SHORTEST_RUN
    for step, place, k in sorted((step, int(targets[k][model]), k) for k, step in enumerate(steps) if step):
        if not streams or streams[-1].stride != step or place - targets[origin][model] >= step * width:
            streams.append(Stream(step, {}))
            origin = k
        streams[-1].offsets[k] = place - int(targets[origin][model])
        fits &= targets[k][starts] - targets[origin][starts] == streams[-1].offsets[k]
    if 2 * lengths[fits].sum() < block.lanes:
        return None
    lanes = np.flatnonzero(np.repeat(fits, lengths))
    strides = {key: stride for key, stride in inputs.items() if stride is not None}
    sums, scattered = ([k for k, step in enumerate(steps) if step == wanted] for wanted in (0, None))
    return Layout(block, lanes, np.cumsum(lengths[fits]) - lengths[fits], strides, streams, sums, scattered)

"""Planning how the loop of a group of element functions reads its inputs and writes its outputs.

In general, a loop needs an index array for every input and output. But in a banded problem, each index grows by a fixed
stride from one lane to the next. A run is a range of lanes in which all the strides hold. The lanes of long runs get a
loop without index arrays, and the other lanes get a second loop with them.

Each output of a loop is written in one of three ways:

- A sum has the stride 0. All lanes add to the same entry, so the loop keeps their total in a register.
- A stream is a set of outputs with the same stride S, whose entries lie close together. Think of the result as rows of
  S entries, with a row for each lane. An output at the offset c + S·d belongs to column c of the row d lanes further
  on. So the loop can shift and add whole vectors, interleave the columns, and store each entry once.
- A scattered output is added to the result lane by lane, through an index array.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from schurad.derive.programs import ElementGroup, InputKey, compact
from schurad.tape.tape import CONSTANTS

_SHORTEST_RUN = 24  # lanes
_WIDEST_STREAM = 16  # the largest stride of a stream
_REGULAR_SHARE = 0.93  # an array has a stride if this share of its steps are equal


@dataclass(frozen=True)
class Stream:
    stride: int
    offsets: dict[int, int]  # for each output in the stream, the distance of its entry from that of the first output

    @property
    def reach(self) -> int:
        return max(self.offsets.values())


@dataclass(frozen=True)
class Layout:
    """The plan of one loop. Outputs are known by their positions among the outputs of the group's program."""

    group: ElementGroup
    lanes: np.ndarray  # the group's lanes that this loop performs
    run_starts: np.ndarray  # the positions in `lanes` at which a run begins
    strides: dict[InputKey, int]  # of the inputs that need no index array
    streams: list[Stream]
    sums: list[int]
    scattered: list[int]


def at_lanes(values: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """Return values[lanes], where an array of one item stands for that item in every lane."""
    return values[lanes] if len(values) > 1 else np.broadcast_to(values, lanes.shape)


def layouts(group: ElementGroup, indices: list[np.ndarray], width: int) -> list[Layout]:
    """Plan one or two loops that together perform each lane once. Output k of a lane is added to indices[k][lane]."""
    other_lanes = np.arange(group.lanes)
    found = []
    if width > 1 and (strided := _strided_layout(group, indices, width)):
        found.append(strided)
        other_lanes = np.delete(other_lanes, strided.lanes)
    if len(other_lanes):
        offsets = {key: data for key, data in group.inputs.items() if key[0] != CONSTANTS}
        strides = {key: 0 for key, data in offsets.items() if len(compact(at_lanes(data, other_lanes))) == 1}
        sums = [k for k, entries in enumerate(indices) if len(entries) == 1]
        scattered = [k for k, entries in enumerate(indices) if len(entries) != 1]
        found.append(Layout(group, other_lanes, np.zeros(1, int), strides, [], sums, scattered))
    return found


def _find_stride(values: np.ndarray, continues_run: np.ndarray) -> int | None:
    """Return the step that nearly all lanes take, if there is one, and clear `continues_run` at the other lanes."""
    if len(values) == 1:
        return 0
    steps = np.diff(values)
    sample = np.sort(steps[:: max(1, len(steps) // 61) | 1])
    median = int(sample[len(sample) // 2])
    regular = steps == median
    if np.count_nonzero(regular) < _REGULAR_SHARE * len(steps):
        return None
    continues_run[1:] &= regular
    return median


def _strided_layout(group: ElementGroup, indices: list[np.ndarray], width: int) -> Layout | None:
    """Plan a loop over the long runs. Return None if they hold less than half of the lanes."""
    continues_run = np.ones(group.lanes, bool)  # whether a lane is one stride on from the lane before, in every array
    continues_run[0] = False
    input_strides = {
        key: _find_stride(data, continues_run) for key, data in group.inputs.items() if key[0] != CONSTANTS
    }
    output_strides: list[int | None] = []
    for entries in indices:
        trial = continues_run.copy()  # an output that will be scattered must not break the runs
        stride = _find_stride(entries, trial)
        if stride is not None and 0 <= stride <= _WIDEST_STREAM:
            output_strides.append(stride)
            continues_run = trial
        else:
            output_strides.append(None)
    starts = np.flatnonzero(~continues_run)
    lengths = np.diff(starts, append=group.lanes)

    # The longest run decides the streams. Another run is usable if its outputs lie at the same offsets.
    model_lane, usable = starts[lengths.argmax()], lengths >= _SHORTEST_RUN
    streams: list[Stream] = []
    first = 0  # the first output of the last stream
    for stride, entry, k in sorted((s, int(indices[k][model_lane]), k) for k, s in enumerate(output_strides) if s):
        if not streams or streams[-1].stride != stride or entry - indices[first][model_lane] >= stride * width:
            streams.append(Stream(stride, {}))
            first = k
        streams[-1].offsets[k] = entry - int(indices[first][model_lane])
        usable &= indices[k][starts] - indices[first][starts] == streams[-1].offsets[k]
    if 2 * lengths[usable].sum() < group.lanes:
        return None
    return Layout(
        group,
        lanes=np.flatnonzero(np.repeat(usable, lengths)),
        run_starts=np.cumsum(lengths[usable]) - lengths[usable],
        strides={key: stride for key, stride in input_strides.items() if stride is not None},
        streams=streams,
        sums=[k for k, stride in enumerate(output_strides) if stride == 0],
        scattered=[k for k, stride in enumerate(output_strides) if stride is None],
    )

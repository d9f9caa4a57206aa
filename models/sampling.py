"""Running a fixed-step model at times of the caller's choosing."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from models.contract import Array, Signals

BLOCK = 1 << 15


def held(time: Array, values: Array, at: Array) -> Array:
    """Values that hold from each time to the next, looked up at other times."""
    return values[np.maximum(np.searchsorted(time, at, side="right") - 1, 0)]


def even_interval(time: Array) -> float:
    """The interval of times that go evenly from zero, or else zero."""
    if len(time) < 2 or time[0] != 0:
        return 0.0
    interval = float(time[-1]) / (len(time) - 1)
    return interval if np.allclose(time, np.arange(len(time)) * interval, 0, 1e-9) else 0.0


def sample(
    advance: Callable[[Signals], Signals],
    interval: float,
    first: Mapping[str, float],
    time: Array,
    inputs: Signals,
    smooth: Collection[str] = (),
) -> dict[str, Array]:
    """The outputs at `time` of a model that starts at time zero with the outputs `first`.

    `advance` takes one value of each input per interval, and returns the outputs at the end of
    each. It is called in blocks, so memory does not grow with the time between samples.
    """
    outputs = {name: np.full(len(time), value) for name, value in first.items()}
    last = dict(first)
    total = math.ceil(time[-1] / interval) + 1
    for start in range(0, total, BLOCK):
        grid = np.arange(start, min(start + BLOCK, total) + 1) * interval
        middle = grid[:-1] + interval / 2
        block = advance(
            {
                name: np.interp(grid[1:], time, x) if name in smooth else held(time, x, middle)
                for name, x in inputs.items()
            }
        )
        span = slice(*np.searchsorted(time, grid[[0, -1]], side="right"))
        for name, values in block.items():
            outputs[name][span] = np.interp(time[span], grid, np.append(last[name], values))
            last[name] = values[-1]
    return outputs

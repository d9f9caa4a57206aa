"""Running a fixed-step model at times of the caller's choosing."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

import numpy as np

from models.contract import Array, Signals

BLOCK = 1 << 15


def held(time: Array, values: Array, at: Array) -> Array:
    """Values that hold from each time to the next, looked up at other times."""
    return values[np.maximum(np.searchsorted(time, at, side="right") - 1, 0)]


def constant(time: Array, level: float) -> Array:
    """A value for each time, which takes no memory."""
    return np.broadcast_to(float(level), len(time))


def sample(
    advance: Callable[[Signals], Signals],
    interval: float,
    first: Mapping[str, float],
    time: Array,
    inputs: Signals,
    smooth: Collection[str] = (),
) -> Iterator[Signals]:
    """The outputs at `time`, block by block, of a model that has the outputs `first` at time zero.

    `advance` takes one value of each input per interval, and returns the outputs at its end.
    """
    last, done = dict(first), int(np.searchsorted(time, 0.0, side="right"))
    yield {name: np.full(done, value) for name, value in first.items()}
    total = math.ceil(time[-1] / interval) + 1
    for start in range(0, total, BLOCK):
        grid = np.arange(start, min(start + BLOCK, total) + 1) * interval
        middle, reached = grid[:-1] + interval / 2, int(np.searchsorted(time, grid[-1], "right"))
        near = slice(max(done - 1, 0), reached + 1)
        block = advance(
            {
                name: np.interp(grid[1:], time[near], x[near])
                if name in smooth
                else held(time[near], x[near], middle)
                for name, x in inputs.items()
            }
        )
        yield {
            name: np.interp(time[done:reached], grid, np.append(last[name], block[name]))
            for name in first
        }
        last, done = {name: block[name][-1] for name in first}, reached


def joined(blocks: Iterable[Signals]) -> Signals:
    listed = list(blocks)
    return {name: np.concatenate([block[name] for block in listed]) for name in listed[0]}

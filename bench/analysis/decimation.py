"""Fewer points to draw, with every peak kept."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

CHUNK = 1 << 20


def extremes(values: Any, buckets: int) -> NDArray[np.intp]:
    """The indices of the ends, and of each bucket's lowest and highest value.

    `values` is an array or an HDF5 dataset, which is read a part at a time.
    """
    count = len(values)
    if count <= 2 * buckets:
        return np.arange(count)
    size = -(-count // buckets)
    chunk = max(CHUNK // size, 1) * size
    picks = [np.array([0, count - 1])]
    for start in range(0, count, chunk):
        part = np.asarray(values[start : start + chunk])
        rows = np.pad(part, (0, -len(part) % size), mode="edge").reshape(-1, size)
        firsts = start + size * np.arange(len(rows))
        picks += [firsts + rows.argmin(axis=1), firsts + rows.argmax(axis=1)]
    return np.unique(np.concatenate(picks))


def take(values: Any, indices: NDArray[np.intp]) -> NDArray[np.float64]:
    """`values[indices]` for increasing indices, reading a part at a time."""
    parts = [np.empty(0)]
    for start in range(0, len(values), CHUNK):
        low, high = np.searchsorted(indices, [start, start + CHUNK])
        parts.append(np.asarray(values[start : start + CHUNK])[indices[low:high] - start])
    return np.concatenate(parts)

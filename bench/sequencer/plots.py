"""Curves that a sequence adds to its report."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bench.analysis.decimation import extremes
from bench.errors import InputError

MOST_BUCKETS = 1000


@dataclass(frozen=True)
class Series:
    """Values in SI. `error` is the half-width of each point's interval."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["points", "line", "dashed"] = "points"
    error: ArrayLike | None = None


def series_entry(series: Series) -> dict[str, Any]:
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    if x.ndim != 1 or x.shape != y.shape:
        raise InputError(f'the series "{series.label}" needs as many values of x as of y')
    kept = extremes(y, MOST_BUCKETS)
    error = None if series.error is None else np.broadcast_to(series.error, y.shape)[kept]
    return {
        "label": series.label,
        "style": series.style,
        "x": x[kept],
        "y": y[kept],
        "error": error,
    }

"""A first-order lag, for sensors and for the actuators around a model."""

import math

import numpy as np

from models.compiled import kernel
from models.contract import Array


@kernel
def _low_pass(values: Array, level: float, share: float) -> Array:
    filtered = np.empty(len(values))
    for i in range(len(values)):
        level += share * (values[i] - level)
        filtered[i] = level
    return filtered


class Lag:
    """It starts settled at the first value that it is given."""

    def __init__(self, time_constant: float) -> None:
        self._time_constant = time_constant
        self._level: float | None = None

    def follow(self, values: Array, interval: float) -> Array:
        level = float(values[0]) if self._level is None else self._level
        filtered = _low_pass(values, level, -math.expm1(-interval / self._time_constant))
        self._level = float(filtered[-1])
        return filtered

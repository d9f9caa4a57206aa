"""What a transducer does to the truth."""

import math
from dataclasses import dataclass

import numpy as np

from models.compiled import kernel
from models.contract import Array


@dataclass(frozen=True)
class SensorSpec:
    """Standard deviations: of each sample, and of this one sensor's offset and relative gain."""

    noise: float = 0.0
    offset: float = 0.0
    gain: float = 0.0
    bandwidth: float | None = None  # Hz, first order


@kernel
def _low_pass(values: Array, level: float, share: float) -> Array:
    filtered = np.empty(len(values))
    for i in range(len(values)):
        level += share * (values[i] - level)
        filtered[i] = level
    return filtered


class Sensor:
    """Follows one of the plant's signals. Quantisation is left to the instrument that reads it."""

    def __init__(self, source: str, spec: SensorSpec, random: np.random.Generator) -> None:
        self.source = source
        self.level = math.nan  # the latest value, before gain, offset and noise
        self._spec = spec
        self._random = random
        self._offset = spec.offset * random.standard_normal()
        self._gain = 1 + spec.gain * random.standard_normal()

    def follow(self, truth: Array, interval: float) -> Array:
        if self._spec.bandwidth is not None:
            share = -math.expm1(-2 * math.pi * self._spec.bandwidth * interval)
            truth = _low_pass(truth, truth[0] if math.isnan(self.level) else self.level, share)
        self.level = float(truth[-1])
        return truth

    def corrupt(self, values: Array) -> Array:
        values = self._gain * values + self._offset
        if self._spec.noise:
            values += self._spec.noise * self._random.standard_normal(len(values))
        return values

"""What a transducer does to the truth."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.sim.lag import Lag
from models.contract import Array


@dataclass(frozen=True)
class SensorSpec:
    """Standard deviations: of each sample, and of this one sensor's offset and relative gain."""

    noise: float = 0.0
    offset: float = 0.0
    gain: float = 0.0
    bandwidth: float | None = None  # Hz, first order


class Sensor:
    """Follows one of the plant's signals. Quantisation is left to the instrument that reads it."""

    def __init__(self, source: str, spec: SensorSpec, random: np.random.Generator) -> None:
        self.source = source
        self.level = math.nan  # the latest value, before gain, offset and noise
        self.lags = bool(spec.bandwidth)
        self._spec = spec
        self._random = random
        self._lag = Lag(1 / (math.tau * spec.bandwidth)) if spec.bandwidth else None
        self._offset = spec.offset * random.standard_normal()
        self._gain = 1 + spec.gain * random.standard_normal()

    def follow(self, truth: Array, interval: float) -> Array:
        """Its level before these samples, and at each."""
        trace = np.empty(len(truth) + 1)
        if self._lag is None:
            trace[1:] = truth
        else:
            self._lag.follow(truth, interval, into=trace[1:])
        trace[0], self.level = self.level, trace.item(-1)
        return trace

    def reading(self) -> float:
        noise = self._spec.noise * self._random.standard_normal() if self._spec.noise else 0.0
        return float(self._gain * self.level + self._offset + noise)

    def corrupt(self, values: Array) -> Array:
        if self._spec.gain:
            values = self._gain * values
        if self._spec.noise:
            return values + self._random.normal(self._offset, self._spec.noise, len(values))
        return values + self._offset if self._offset else values

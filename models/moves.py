"""Moves from rest to rest: triangular, trapezoidal and jerk-limited."""

import math
from typing import Any

import numpy as np

from models.contract import ParameterError


class Move:
    """The quickest move over `distance` within the limits. Called with a time, it gives a position.

    Without a limit of speed it is triangular, and without one of jerk it is trapezoidal.
    """

    def __init__(
        self,
        distance: float,
        *,
        acceleration: float,
        speed: float = math.inf,
        jerk: float = math.inf,
    ) -> None:
        if not (math.isfinite(distance) and 0 < acceleration < math.inf and speed > 0 and jerk > 0):
            raise ParameterError("a move needs a finite distance, and limits above zero")
        length, rounding = abs(distance), acceleration / jerk
        top = acceleration * (math.sqrt(rounding**2 + 4 * length / acceleration) - rounding) / 2
        if top < acceleration * rounding:  # too short to reach the full acceleration
            top = (length**2 * jerk / 4) ** (1 / 3)
        top = min(top, speed)
        rounding = min(rounding, math.sqrt(top / jerk))
        peak = jerk * rounding if rounding else acceleration
        steady = max(top / peak - rounding, 0.0)
        cruise = max(length / top - steady - 2 * rounding, 0.0) if top else 0.0
        rise = jerk if rounding else 0.0
        ramp = [(rounding, 0.0, rise), (steady, peak, 0.0), (rounding, peak, -rise)]
        phases = [*ramp, (cruise, 0.0, 0.0), *((t, -a, -j) for t, a, j in ramp)]
        time = position = velocity = 0.0
        rows = []
        for seconds, first, slope in phases:
            rows.append((time, position, velocity, first, slope))
            time += seconds
            position += seconds * (velocity + seconds * (first / 2 + seconds * slope / 6))
            velocity += seconds * (first + seconds * slope / 2)
        self._phases = np.array([*rows, (time, length, 0.0, 0.0, 0.0)])
        self._sign = math.copysign(1.0, distance)
        self.duration = time

    def __call__(self, time: float) -> float:
        return float(self.state(time)[0])

    def state(self, time: Any) -> tuple[Any, Any, Any]:
        """Position, speed and acceleration at a time, or at an array of times."""
        index = np.searchsorted(self._phases[:, 0], time, "right") - 1
        start, position, speed, acceleration, jerk = self._phases[index].T
        t, sign = time - start, self._sign * (index >= 0)
        return (
            sign * (position + t * (speed + t * (acceleration / 2 + t * jerk / 6))),
            sign * (speed + t * (acceleration + t * jerk / 2)),
            sign * (acceleration + t * jerk),
        )

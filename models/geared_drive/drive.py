"""A drive with a state, advanced in blocks."""

import math
from typing import NamedTuple

import numpy as np

from models.compiled import kernel
from models.contract import Array
from models.friction import slip_direction
from models.geared_drive.parameters import DriveParameters


class _Train(NamedTuple):
    """As the motor sees it."""

    ratio: float
    inertia: float
    slider_inertia: float
    damping: float
    friction: float


@kernel
def _integrate(train: _Train, angle: float, speed: float, step: float, torques: Array) -> Array:
    """Midpoint steps, implicit in the speed. Returns rows of angles and speeds."""
    outputs = np.empty((2, len(torques)))
    for column, torque in enumerate(torques):
        direction = slip_direction(speed, torque - train.friction, torque + train.friction)
        middle, before = angle + step * speed / 2, speed
        inertia = train.inertia + train.slider_inertia * math.sin(middle) ** 2
        drag = train.damping + train.slider_inertia * math.sin(2 * middle) * speed
        swinging = train.slider_inertia * math.sin(2 * middle) / 2 * speed**2
        net = (torque - direction * train.friction) / train.ratio - swinging - train.damping * speed
        speed += step * net / (inertia + step * drag / 2)
        speed = speed if speed * direction > 0 else 0.0
        angle += step * (before + speed) / 2
        outputs[0, column], outputs[1, column] = angle, speed
    return outputs


class Drive:
    def __init__(self, parameters: DriveParameters, interval: float) -> None:
        self._train = _Train(*(float(getattr(parameters, name)) for name in _Train._fields))
        self._interval = interval
        self.angle, self.speed = float(parameters.start_angle), 0.0

    def advance(self, torque: Array) -> dict[str, Array]:
        """The load's motion at the end of each interval, for the motor's torque in it."""
        torques = np.ascontiguousarray(torque, float)
        angle, speed = _integrate(self._train, self.angle, self.speed, self._interval, torques)
        self.angle, self.speed = float(angle[-1]), float(speed[-1])
        return {"angle": angle, "speed": speed}

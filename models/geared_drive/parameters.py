"""A motor, a gear and a load. The lecture notes give no figures, so all are assumed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from models.contract import assumed, parameter

# Assumed: how far one machine differs from the next, as relative standard deviations.
SCATTER = {
    "motor_inertia": 0.005,
    "load_inertia": 0.01,
    "motor_damping": 0.03,
    "load_damping": 0.03,
    "load_torque": 0.02,
}


@dataclass(frozen=True, kw_only=True)
class DriveParameters:
    ratio: float = assumed(10.0, help="n, motor speed over load speed", above=0)
    peak_torque: float = assumed(1.0, "N*m", "T_peak, of the motor", above=0)
    motor_inertia: float = assumed(2e-4, "kg*m^2", "I_d", above=0)
    motor_damping: float = assumed(2e-4, "N*m*s/rad", "B_m", low=0)
    load_inertia: float = assumed(0.015, "kg*m^2", "I_a, about the load's own centre", low=0)
    load_mass: float = assumed(2.0, "kg", "M_L", low=0)
    load_offset: float = assumed(0.05, "m", "d, from the shaft to that centre", low=0)
    load_damping: float = assumed(0.02, "N*m*s/rad", "B_L", low=0)
    load_torque: float = assumed(0.4, "N*m", "T_L, which resists motion", low=0)
    slider_mass: float = parameter(0.0, "kg", "on a yoke, so that inertia varies with angle", low=0)
    crank_radius: float = assumed(0.05, "m", "of that yoke", low=0)
    start_angle: float = parameter(0.0, "rad", "of the load")

    @property
    def inertia(self) -> float:
        """At the motor, without the slider. The load's is by the parallel-axis theorem."""
        load = self.load_inertia + self.load_mass * self.load_offset**2
        return self.motor_inertia + load / self.ratio**2

    @property
    def slider_inertia(self) -> float:
        """At the motor, where the slider is quickest. It varies as the angle's sine squared."""
        return self.slider_mass * (self.crank_radius / self.ratio) ** 2

    @property
    def damping(self) -> float:
        return self.motor_damping + self.load_damping / self.ratio**2

    @property
    def friction(self) -> float:
        return self.load_torque / self.ratio

    def torque_for(self, angle: Any, speed: Any, acceleration: Any) -> Any:
        """The motor's torque for this motion of the load: the notes' equation of motion."""
        inertia = self.inertia + self.slider_inertia * np.sin(angle) ** 2
        swinging = self.slider_inertia * np.sin(2 * angle) / 2 * speed**2
        turning = inertia * acceleration + swinging + self.damping * speed
        return self.ratio * turning + self.friction * np.sign(speed)

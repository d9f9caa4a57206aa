"""Stall torque (IV.2)."""

from models.pneumatic_motor.cam import leverage, profile
from models.pneumatic_motor.motor import contact
from models.pneumatic_motor.parameters import MotorParameters


def stall_function(motor: MotorParameters, angle: float, *, static: bool = True) -> float:
    """Xi at `angle` along the driving profile (IV.12c)."""
    cam = motor.cam()
    radius, slope = profile(cam, min(max(angle, 0.0), cam.profile_angle))
    return leverage(cam, contact(motor, static=static), radius, slope, 1) / cam.dedendum_radius


def stall_torque(motor: MotorParameters, angle: float, *, static: bool = True) -> float:
    """T_st at `angle` along the driving profile, before the shaft seal takes its share."""
    cam = motor.cam()
    radius, _ = profile(cam, min(max(angle, 0.0), cam.profile_angle))
    force = motor.supply * motor.piston_area - motor.piston_friction_static  # IV.9
    if not motor.double_acting:
        force -= motor.spring_preload + motor.spring_rate * (radius - cam.dedendum_radius)
    return max(force, 0.0) * cam.dedendum_radius * stall_function(motor, angle, static=static)

"""Choosing a gear ratio, and the torque that a move then needs."""

import math
from dataclasses import dataclass

import numpy as np

from models.contract import parameter
from models.design import NOT_GIVEN, Design, Procedure, given_or, is_given, require
from models.geared_drive.parameters import DriveParameters
from models.moves import Move


@dataclass(frozen=True, kw_only=True)
class Requirements:
    motor_inertia: float = parameter(unit="kg*m^2", help="I_d", above=0)
    peak_torque: float = parameter(unit="N*m", help="T_peak", above=0)
    load_inertia: float = parameter(0.0, "kg*m^2", "I_a, about the load's own centre", low=0)
    load_torque: float = parameter(0.0, "N*m", "T_L, which resists motion", low=0)
    load_mass: float = parameter(0.0, "kg", "M_L, at load_offset or on a linear axis", low=0)
    load_offset: float = parameter(0.0, "m", "d, from the shaft to the load's centre", low=0)
    lead: float = parameter(0.0, "m", "of a linear axis: its travel in one turn", low=0)
    load_force: float = parameter(0.0, "N", "F_L, on a linear axis", low=0)
    motor_damping: float = parameter(0.0, "N*m*s/rad", "B_m", low=0)
    load_damping: float = parameter(0.0, "N*m*s/rad", "B_L", low=0)
    ratio: float = parameter(NOT_GIVEN, help="n; default: the one that accelerates most", above=0)
    acceleration: float = parameter(NOT_GIVEN, "rad/s^2", "that the load needs", above=0)
    distance: float = parameter(NOT_GIVEN, "rad", "of a move", above=0)
    travel: float = parameter(NOT_GIVEN, "m", "of a move on a linear axis", above=0)
    move_time: float = parameter(NOT_GIVEN, "s", above=0)
    ramp_share: float = parameter(1 / 3, help="of it, each ramp; 0.5: triangle", above=0, high=0.5)
    jerk_share: float = parameter(0.0, help="of a ramp with changing acceleration", low=0, high=1)
    dwell: float = parameter(0.0, "s", "between moves", low=0)


def quickest_ratio(motor_inertia: float, inertia: float, torque: float, load: float) -> float:
    """The one that gives the load most acceleration from this torque."""
    return load / torque + math.sqrt((load / torque) ** 2 + inertia / motor_inertia)


def lightest_ratio(motor_inertia: float, inertia: float, acceleration: float, load: float) -> float:
    """The one that needs least torque for this acceleration. The notes print a minus."""
    return math.sqrt((inertia * acceleration + load) / (motor_inertia * acceleration))


def _sizing(need: Requirements, drive: DriveParameters, arm: float) -> dict[str, tuple[float, str]]:
    require(
        is_given(need.move_time) and is_given(need.distance) != is_given(need.travel),
        "a move needs a move_time, and either a distance or a travel",
    )
    distance = need.distance if is_given(need.distance) else need.travel / arm
    ramp = need.ramp_share * need.move_time
    speed, rounding = distance / (need.move_time - ramp), need.jerk_share * ramp / 2
    peak = speed / (ramp - rounding)
    move = Move(distance, speed=speed, acceleration=peak, jerk=peak / (rounding or 1e-300))
    torque = drive.torque_for(*move.state((np.arange(60_000) + 0.5) / 60_000 * move.duration))
    most, duty = float(np.abs(torque).max()), move.duration / (move.duration + need.dwell)
    require(
        most <= need.peak_torque,
        f"the move needs {most:.4g} N·m at this ratio, which is above the peak torque",
    )
    return {
        "move_peak_torque": (most, "N*m"),
        "move_rms_torque": (math.sqrt(float(np.mean(torque**2)) * duty), "N*m"),
        "move_motor_speed": (speed * drive.ratio, "rad/s"),
    }


def design(need: Requirements) -> Design:
    arm = need.lead / math.tau
    require(bool(arm) or not (need.load_force or is_given(need.travel)), "give the axis its lead")
    require(not (arm and need.load_offset), "load_mass is on a linear axis or offset, not both")
    require(not need.load_mass or bool(arm or need.load_offset), "give load_offset or lead")
    inertia = need.load_inertia + need.load_mass * (need.load_offset + arm) ** 2
    load, torque = need.load_torque + need.load_force * arm, need.peak_torque
    require(inertia > 0, "the load has no inertia; give load_inertia or load_mass")
    ratio = given_or(need.ratio, quickest_ratio(need.motor_inertia, inertia, torque, load))
    require(
        load / ratio < torque,
        f"the load is above the peak torque: at a ratio of {ratio:.4g} it takes "
        f"{load / ratio:.4g} N·m, so the ratio must exceed {load / torque:.4g}",
    )
    shared = ("motor_inertia", "motor_damping", "load_damping", "peak_torque")
    values = {name: getattr(need, name) for name in shared}
    values |= {"ratio": ratio, "load_inertia": inertia, "load_mass": 0.0, "load_torque": load}
    drive = DriveParameters(**values)
    reached = (torque - drive.friction) / (ratio * drive.inertia)
    results = {
        "ratio": (ratio, ""),
        "load_acceleration": (reached, "rad/s^2"),
        "reflected_inertia": (drive.inertia, "kg*m^2"),
        "reflected_load": (drive.friction, "N*m"),
        "reflected_damping": (drive.damping, "N*m*s/rad"),
        "matched_ratio": (math.sqrt(inertia / need.motor_inertia), ""),
    }
    if arm:
        results["linear_acceleration"] = (reached * arm, "m/s^2")
    if is_given(need.acceleration):
        lightest = lightest_ratio(need.motor_inertia, inertia, need.acceleration, load)
        least = 2 * need.motor_inertia * need.acceleration * lightest
        require(least <= torque, f"that acceleration needs {least:.4g} N·m, above the peak torque")
        require(
            reached >= need.acceleration * (1 - 1e-9),
            f"at this ratio that acceleration is above the peak torque; try {lightest:.4g}",
        )
        results |= {"least_torque_ratio": (lightest, ""), "least_torque": (least, "N*m")}
    if any(map(is_given, (need.distance, need.travel, need.move_time))):
        results |= _sizing(need, drive, arm)
    notes = [f"the load is above the peak torque, so any ratio below {load / torque:.4g} stalls"]
    return Design(results, notes if load >= torque else [], model=("geared-drive", values))


PROCEDURE = Procedure("A drive's gear ratio, and its torque for a move", Requirements, design)

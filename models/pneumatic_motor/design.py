"""The design procedure of chapter VI, solved numerically in place of its graphs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.contract import Array, parameter
from models.customary import DEGREE
from models.design import NOT_GIVEN, Design, Procedure, given_or, is_given, millimetres, require
from models.pneumatic_motor.cam import Cam, minimum_offset, profile
from models.pneumatic_motor.parameters import MotorParameters
from models.pneumatic_motor.statics import stall_torque

PROTOTYPE = MotorParameters()
STEEPEST = 20 * DEGREE
USUAL_ATTACK = 50 * DEGREE  # the steepest that is chosen unasked
MACHINING = 0.5 * DEGREE  # on top of epsilon_m, IV.1.b
TIP_RATIO = PROTOTYPE.tip_radius / PROTOTYPE.dedendum_radius


@dataclass(frozen=True, kw_only=True)
class Requirements:
    torque: float = parameter(unit="N*m", help="T_st(0), at the output shaft", above=0)
    pressure: float = parameter(unit="Pa gauge", help="P_s", low=1e5, high=5e6)
    step_angle: float = parameter(12 * DEGREE, "rad", "alpha: 180° over an odd number", above=0)
    dedendum_radius: float = parameter(NOT_GIVEN, "m", "R_d; default: found", above=0)
    piston_diameter: float = parameter(NOT_GIVEN, "m", "default: R_d, or what fits", above=0)
    height_ratio: float = parameter(0.25, help="H*, of the piston", above=0, high=1, assumed=True)
    cam_friction: float = parameter(0.35, help="mu_1, static", low=0, high=1)
    guide_friction: float = parameter(0.35, help="mu_2, static", low=0, high=1)
    seal_torque: float = parameter(PROTOTYPE.seal_torque, "N*m", "T_FM", low=0)
    margin: float = parameter(0.1, help="of torque, for scatter", low=0, high=2, assumed=True)


def _teeth(step: float) -> int:
    """IV.1 and IV.2."""
    teeth = min(max(2 * round((math.pi / step - 1) / 2) + 1, 7), 25)
    require(
        abs(math.pi / teeth - step) < 0.05 * DEGREE,
        "step_angle must be 180° over an odd number of teeth from 7 to 25; "
        f"the nearest is {180 / teeth:.5g}°",
    )
    return teeth


def _largest_piston(need: Requirements, dedendum: float, addendum: float) -> float:
    """IV.4."""
    reach = addendum / dedendum + need.height_ratio
    return 2 * dedendum * math.sqrt(max(reach * (2 - reach), 0.0))


def _addendum(dedendum: float, attack: float, step: float) -> float:
    """VI.1."""
    left = attack - step - minimum_offset(TIP_RATIO, attack) - MACHINING
    return dedendum * math.sin(attack) / math.sin(left) if left > 0 else math.inf


def _piston(need: Requirements, dedendum: float, addendum: float) -> float:
    return given_or(need.piston_diameter, min(dedendum, _largest_piston(need, dedendum, addendum)))


def _scaled(dedendum: float, piston: float) -> dict[str, Any]:
    """The prototype's other parts, in proportion."""
    size, area = (
        dedendum / PROTOTYPE.dedendum_radius,
        math.pi / 4 * piston**2 / PROTOTYPE.piston_area,
    )
    factors = {"tip_radius": size, "guide_length": size, "spring_rate": area / size}
    factors |= dict.fromkeys(("piston_area", "dead_volume", "spring_preload"), area)
    factors |= dict.fromkeys(("piston_friction", "piston_friction_static", "piston_damping"), area)
    air = max(area * size, 1.0)  # a larger cylinder must fill and empty as quickly
    factors |= dict.fromkeys(("valve_area", "exhaust_area", "inlet_area"), air)
    factors |= {"valve_volume": air, "junction_volume": air, "line_diameter": math.sqrt(air)}
    return {name: getattr(PROTOTYPE, name) * factor for name, factor in factors.items()}


def _spare_torque(need: Requirements, dedendum: float, attack: float, step: float) -> float:
    """VI.2a, with the spring and the seals that the thesis neglects, less what is wanted."""
    parts = _scaled(dedendum, _piston(need, dedendum, _addendum(dedendum, attack, step)))
    lost = parts["spring_preload"] + parts["piston_friction_static"]
    force = max(need.pressure * parts["piston_area"] - lost, 0.0)
    lever = dedendum / (1 + need.guide_friction) / math.tan(attack + math.atan(need.cam_friction))
    return float(force * lever - (need.torque + need.seal_torque) * (1 + need.margin))


def _straight_profile(need: Requirements, step: float) -> tuple[float, float]:
    """Steps 1 to 11: R_d, and the gentlest phi_0 that makes the torque."""
    from scipy.optimize import brentq

    attacks = np.linspace(math.pi / 2 - math.atan(need.cam_friction), DEGREE, 400)

    def best(dedendum: float) -> float:
        usual = attacks[attacks >= min(USUAL_ATTACK, attacks[0] - 10 * DEGREE)]
        return max(_spare_torque(need, dedendum, float(attack), step) for attack in usual)

    dedendum = need.dedendum_radius
    if not is_given(dedendum):
        require(best(10.0) > 0, "no piston fits in a cam of this step angle and friction")
        dedendum = math.ceil(brentq(best, 1e-4, 10.0) * 1e4 + 1e-3) / 1e4
    enough = [a for a in attacks.tolist() if _spare_torque(need, dedendum, a, step) >= 0]
    require(
        bool(enough),
        "no piston that fits in this cam makes the torque; choose a larger dedendum_radius",
    )
    gentler = enough[0] + attacks[0] - attacks[1]
    return dedendum, brentq(lambda a: _spare_torque(need, dedendum, a, step), enough[0], gentler)


def _outline(cam: Cam, teeth: int) -> tuple[Array, Array]:
    """Angles and radii all round, with a point at every corner."""
    arc = np.linspace(cam.line_end, cam.profile_angle, 25)
    tooth = np.array([0.0, *arc, cam.profile_angle + cam.backlash])
    radii = np.tile([profile(cam, angle)[0] for angle in tooth.tolist()], teeth)
    angles = np.add.outer(2 * cam.step_angle * np.arange(teeth), tooth).ravel()
    return np.append(angles, math.tau), np.append(radii, radii[0])


def design(need: Requirements) -> Design:
    teeth = _teeth(need.step_angle)
    step = math.pi / teeth
    dedendum, attack = _straight_profile(need, step)
    advice = "choose a larger dedendum_radius"
    require(attack >= STEEPEST, f"the angle of attack is below 20°; {advice}")
    addendum = _addendum(dedendum, attack, step)
    piston, largest = _piston(need, dedendum, addendum), _largest_piston(need, dedendum, addendum)
    require(
        piston <= largest,
        f"a piston of {millimetres(piston)} does not fit in the cam, which has room for "
        f"{millimetres(largest)}; {advice}",
    )
    values: dict[str, Any] = {"supply": need.pressure, "teeth": teeth}
    values["seal_torque"] = need.seal_torque
    values |= {
        "dedendum_radius": dedendum,
        "addendum_radius": addendum,
        **_scaled(dedendum, piston),
    }
    for name in ("cam_friction", "guide_friction"):
        share = getattr(PROTOTYPE, name) / getattr(PROTOTYPE, f"{name}_static")
        values |= {f"{name}_static": getattr(need, name), name: share * getattr(need, name)}
    # The round end makes the line steeper, which calls for a larger offset, and so on.
    rounded = attack
    for _ in range(20):
        values["offset_angle"] = minimum_offset(TIP_RATIO, rounded) + MACHINING
        rounded = (rounded + (motor := MotorParameters(**values)).cam().attack_angle) / 2
    cam = motor.cam()
    require(cam.attack_angle >= STEEPEST, f"the final angle of attack is below 20°; {advice}")
    results = {
        "teeth": (teeth, ""),
        "step_angle": (step, "rad"),
        "torque_pressure_ratio": (need.torque / need.pressure, "m^3"),  # VI.2b
        **{n: (values[n], "m") for n in ("dedendum_radius", "addendum_radius", "tip_radius")},
        "straight_attack_angle": (attack, "rad"),
        "attack_angle": (cam.attack_angle, "rad"),
        "offset_angle": (cam.offset_angle, "rad"),
        "piston_diameter": (piston, "m"),
        "max_piston_diameter": (largest, "m"),
        "stroke": (addendum - dedendum, "m"),
        "starting_torque": (stall_torque(motor, 0.0) - need.seal_torque, "N*m"),
        "peak_torque": (stall_torque(motor, cam.line_end) - need.seal_torque, "N*m"),
    }
    angles, radii = _outline(cam, teeth)
    x, y, one = radii * np.cos(angles), radii * np.sin(angles), slice(len(angles) // teeth + 1)
    columns = {"angle": (angles, "rad"), "radius": (radii, "m"), "x": (x, "m"), "y": (y, "m")}
    tooth = {name: (column[one], unit) for name, (column, unit) in columns.items()}
    outlines = {"profile": [np.column_stack([x, y])]}
    return Design(results, (), {"profile": tooth}, outlines, ("pneumatic-motor", values))


PROCEDURE = Procedure(
    "A stepping motor's cam and cylinder, after Fahim (1977)", Requirements, design
)

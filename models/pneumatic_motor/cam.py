"""Cam geometry (IV.1, Appendix B) and the torque that a piston makes on it (IV.2, Appendix C).

One tooth spans two steps. From its tip come the driving profile (a line, then an arc), the seat,
whose width is the backlash, and a straight idle face up to the next tip.
"""

import math
from typing import NamedTuple

from models.compiled import inlined
from models.contract import ParameterError
from models.trigonometry import cos_sin

# A flank that friction makes self-locking is given this finite but overwhelming leverage.
LOCKED = 50.0


class Cam(NamedTuple):
    step_angle: float  # alpha
    offset_angle: float  # epsilon
    profile_angle: float  # alpha_s
    backlash: float  # eta
    dedendum_radius: float  # R_d
    addendum_radius: float  # R_a
    tip_radius: float  # R_t
    attack_angle: float  # phi_0
    line_end: float  # lambda
    idle_attack_angle: float  # phi_0 of the idle face, seen from the next tip
    spiral: bool  # in place of the line and the arc
    bow: float


class Contact(NamedTuple):
    cam_friction: float  # mu_1
    guide_friction: float  # mu_2
    guide_length: float  # S
    exact: bool  # solve C.14 as it stands, where the thesis simplifies it to C.15


def minimum_offset(tip_ratio: float, attack_angle: float) -> float:
    """epsilon_m for a tip of `tip_ratio` times the dedendum radius (IV.3a)."""
    centre = math.sqrt(tip_ratio**2 + 1 - 2 * tip_ratio * math.sin(attack_angle))
    return math.asin(tip_ratio * math.cos(attack_angle) / centre)


def make_cam(
    teeth: int,
    offset: float,
    dedendum: float,
    addendum: float,
    tip: float,
    backlash: float,
    bow: float | None = None,
) -> Cam:
    """With a `bow` the driving profile is a spiral: 0 rises evenly, and 1 ends without a slope."""
    if teeth < 3 or teeth % 2 == 0:
        raise ParameterError(f"teeth must be odd and at least 3, not {teeth}")
    if addendum - tip <= dedendum:
        raise ParameterError("addendum_radius must exceed dedendum_radius by more than tip_radius")
    step = math.pi / teeth
    if offset + backlash >= step:
        raise ParameterError(
            f"offset_angle and backlash leave no idle face in a step of {math.degrees(step):.4g}°"
        )
    # The line runs from the tooth's tip to a tangent of the arc (B.2 to B.10, by vectors).
    across = (addendum - tip) * math.cos(step + offset) - dedendum
    along = (addendum - tip) * math.sin(step + offset)
    to_centre = math.hypot(across, along)
    attack = math.atan2(along, across) - math.asin(tip / to_centre)
    if bow is not None:
        attack = math.atan2(dedendum, (addendum - dedendum) * (1 + bow) / (step + offset))
    if attack >= math.pi / 2:
        raise ParameterError(f"{teeth} teeth need a larger addendum_radius: the profile falls")
    least = minimum_offset(tip / dedendum, attack)
    if offset < least:
        raise ParameterError(
            f"offset_angle must be at least {math.degrees(least):.3g}° for this tip and profile, "
            "or the tip lands on the tooth and jams"
        )
    line = math.sqrt(to_centre**2 - tip**2)
    idle = step - offset - backlash
    return Cam(
        step_angle=step,
        offset_angle=float(offset),
        profile_angle=step + offset,
        backlash=float(backlash),
        dedendum_radius=float(dedendum),
        addendum_radius=float(addendum),
        tip_radius=float(tip),
        attack_angle=attack,
        line_end=math.atan2(line * math.sin(attack), dedendum + line * math.cos(attack)),
        idle_attack_angle=math.atan2(
            addendum * math.sin(idle), addendum * math.cos(idle) - dedendum
        ),
        spiral=bow is not None,
        bow=float(bow or 0.0),
    )


@inlined
def phase(cam: Cam, angle: float, side: int) -> float:
    """How far a piston's tip is past the last tooth tip, with the shaft at `angle`."""
    turned = angle + cam.offset_angle - side * cam.step_angle
    return turned - 2 * cam.step_angle * math.floor(turned / (2 * cam.step_angle))


@inlined
def _line(dedendum: float, attack_angle: float, angle: float) -> tuple[float, float]:
    """B.7, written with phi = phi_0 - theta."""
    cosine, sine = cos_sin(attack_angle - angle)
    radius = dedendum * cos_sin(attack_angle)[1] / sine
    return radius, radius * cosine / sine


@inlined
def profile(cam: Cam, angle: float) -> tuple[float, float]:
    """The radius r and dr/dtheta at `angle` past a tooth tip."""
    if cam.spiral and angle < cam.profile_angle:
        depth, share = cam.addendum_radius - cam.dedendum_radius, angle / cam.profile_angle
        radius = cam.dedendum_radius + depth * share * (1 + cam.bow * (1 - share))
        return radius, depth * (1 + cam.bow * (1 - 2 * share)) / cam.profile_angle
    if angle <= cam.line_end:
        return _line(cam.dedendum_radius, cam.attack_angle, angle)
    if angle < cam.profile_angle:  # B.11 and B.12
        centre = cam.addendum_radius - cam.tip_radius
        cosine, sine = cos_sin(cam.profile_angle - angle)
        along, across = centre * sine, centre * cosine
        rise = math.sqrt(cam.tip_radius**2 - along**2)
        return across + rise, along * (1 + across / rise)
    if angle <= cam.profile_angle + cam.backlash:
        return cam.addendum_radius, 0.0
    radius, slope = _line(cam.dedendum_radius, cam.idle_attack_angle, 2 * cam.step_angle - angle)
    return radius, -slope


@inlined
def leverage(cam: Cam, contact: Contact, radius: float, slope: float, sense: int) -> float:
    """Torque per unit of piston force, in m, where the flank has this radius and slope.

    `sense` is 1 while the piston moves out and drives (IV.11), and -1 while the flank pushes it
    in, which turns both frictions round.
    """
    cotangent = abs(slope) / radius  # of phi, IV.6a
    turning = cotangent - sense * contact.cam_friction
    pressing = 1 + sense * contact.cam_friction * cotangent
    if turning <= 0.0:
        return 0.0
    overhang = 1 + 2 * (radius - cam.dedendum_radius) / contact.guide_length
    guide = sense * contact.guide_friction * overhang
    if contact.exact:
        divisor = pressing / turning + guide
    else:
        divisor = max(pressing, 0.0) / turning * (1 + guide)
    return radius / max(divisor, 1 / LOCKED)

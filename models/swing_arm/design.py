"""An arm's geometry from its skew at some radii."""

from dataclasses import dataclass

import numpy as np

from models.contract import parameter
from models.design import NOT_GIVEN, Design, Procedure, is_given, require
from models.swing_arm.geometry import identify
from models.swing_arm.model import NO_ZERO


@dataclass(frozen=True, kw_only=True)
class Requirements:
    radius_1: float = parameter(NOT_GIVEN, "m", above=0)
    skew_1: float = parameter(NOT_GIVEN, "rad")
    radius_2: float = parameter(NOT_GIVEN, "m", above=0)
    skew_2: float = parameter(NOT_GIVEN, "rad")
    radius_3: float = parameter(NOT_GIVEN, "m", above=0)
    skew_3: float = parameter(NOT_GIVEN, "rad")
    radii: tuple[float, ...] = parameter((), "m", "any number of further points", above=0)
    skews: tuple[float, ...] = parameter((), "rad")
    bend_angle: float = parameter(NOT_GIVEN, "rad", "B, if it is known", low=-1.5, high=1.5)
    radius: float = parameter(NOT_GIVEN, "m", "at which the skew is wanted", above=0)


def design(need: Requirements) -> Design:
    radii, skews = list(need.radii), list(need.skews)
    require(len(radii) == len(skews), "radii and skews must be as many")
    for number in (1, 2, 3):
        radius, skew = (getattr(need, f"{name}_{number}") for name in ("radius", "skew"))
        require(
            is_given(radius) == is_given(skew), f"radius_{number} and skew_{number} go together"
        )
        if is_given(radius):
            radii, skews = [*radii, radius], [*skews, skew]
    arm = identify(radii, skews, need.bend_angle if is_given(need.bend_angle) else None)
    tracks = np.linspace(min(radii), max(radii), 11)
    misfit = float(np.sqrt(np.mean((arm.skew(np.array(radii)) - skews) ** 2)))
    results = {
        "arm_length": (arm.arm_length, "m"),
        "pivot_distance": (arm.pivot_distance, "m"),
        "bend_angle": (arm.bend_angle, "rad"),
        "zero_skew_radius": (arm.zero_skew_radius, "m"),
        "span": (float(np.ptp(arm.angle(tracks))), "rad"),
        "rms_skew_error": (round(misfit, 12), "rad"),
        "skew": (float(arm.skew(need.radius)) if is_given(need.radius) else NOT_GIVEN, "rad"),
    }
    covered = {
        "inner_radius": min(radii),
        "outer_radius": max(radii),
        "radius_at": tracks[5].item(),
    }
    return Design(
        {name: result for name, result in results.items() if is_given(result[0])},
        [] if is_given(arm.zero_skew_radius) else [NO_ZERO],
        {"skews": {"radius": (tracks, "m"), "skew": (arm.skew(tracks), "rad")}},
        model=("swing-arm", {**vars(arm), **covered}),
    )


PROCEDURE = Procedure("A swing arm's geometry from its skews, after Bond", Requirements, design)

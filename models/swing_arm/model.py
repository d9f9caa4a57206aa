"""The arm as the bench sees it: a skew and an angle for each radius."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from models.contract import Array, Model, Prediction, Signals, in_proportion, parameter
from models.swing_arm.geometry import Arm

# Assumed: how far one arm differs from the next, as relative standard deviations.
SCATTER = {"arm_length": 0.0005, "pivot_distance": 0.0005, "bend_angle": 0.005}
NO_ZERO = "the skew is zero at no radius"


@dataclass(frozen=True, kw_only=True)
class ArmParameters(Arm):
    radius_at: float = parameter(0.032, "m", "unless the radius is recorded", above=0)
    inner_radius: float = parameter(0.020, "m", "r_i", above=0, assumed=True)
    outer_radius: float = parameter(0.045, "m", "r_o", above=0, assumed=True)


def simulate(arm: ArmParameters, time: Array, inputs: Signals) -> Signals:
    radius = inputs.get("radius", np.full(len(time), arm.radius_at))
    return {"skew": arm.skew(radius), "angle": arm.angle(radius)}


def predict(arm: ArmParameters) -> Prediction:
    results = {
        "skew": (float(arm.skew(arm.radius_at)), "rad"),
        "span": (float(abs(arm.angle(arm.outer_radius) - arm.angle(arm.inner_radius))), "rad"),
    }
    if math.isnan(arm.zero_skew_radius):
        return Prediction(results, (NO_ZERO,))
    return Prediction({**results, "zero_skew_radius": (arm.zero_skew_radius, "m")})


MODEL = Model(
    summary="The geometry of a disk drive's swing arm, after Bond",
    parameters=ArmParameters,
    inputs={"radius": "m"},
    outputs={"skew": "rad", "angle": "rad"},
    simulate=simulate,
    predict=predict,
    relative=frozenset({"angle"}),
    smooth=frozenset({"radius"}),
    scatter=partial(in_proportion, SCATTER),
)

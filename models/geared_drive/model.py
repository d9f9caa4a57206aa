"""The drive as the bench sees it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from models.contract import Array, Model, Prediction, Signals, in_proportion
from models.geared_drive.drive import Drive
from models.geared_drive.parameters import SCATTER, DriveParameters
from models.sampling import constant, joined, sample

INTERVAL = 1e-4  # s


def _in_blocks(parameters: DriveParameters, time: Array, inputs: Signals) -> Iterator[Signals]:
    """Without a recorded torque, the peak torque is applied at time zero."""
    drive, first = Drive(parameters, INTERVAL), {"angle": parameters.start_angle, "speed": 0.0}
    given = {"torque": constant(time, parameters.peak_torque), **inputs}
    return sample(lambda block: drive.advance(block["torque"]), INTERVAL, first, time, given)


def simulate(parameters: DriveParameters, time: Array, inputs: Signals) -> Signals:
    return joined(_in_blocks(parameters, time, inputs))


def predict(drive: DriveParameters) -> Prediction:
    spare = max(drive.peak_torque - drive.friction, 0.0)
    inertia = drive.inertia + drive.slider_inertia * float(np.sin(drive.start_angle)) ** 2
    results = {
        "reflected_inertia": (inertia, "kg*m^2"),
        "reflected_damping": (drive.damping, "N*m*s/rad"),
        "reflected_load": (drive.friction, "N*m"),
        "load_acceleration": (spare / (drive.ratio * inertia), "rad/s^2"),
    }
    return Prediction(results, () if spare else ("the load is above the peak torque: it stalls",))


MODEL = Model(
    summary="A motor that turns an inertia, with friction, through a gear",
    parameters=DriveParameters,
    inputs={"torque": "N*m"},
    outputs={"angle": "rad", "speed": "rad/s"},
    simulate=simulate,
    in_blocks=_in_blocks,
    predict=predict,
    relative=frozenset({"angle"}),
    scatter=partial(in_proportion, SCATTER),
)

"""The arm on a voice coil, under a camera that reads the head's radius and skew."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drivers.sim.plant import Fault, PlantKind, scattered
from models.contract import Array
from models.customary import DEGREE
from models.geared_drive.drive import Drive
from models.geared_drive.parameters import DriveParameters
from models.swing_arm.model import SCATTER, ArmParameters

# Assumed: the arm with its coil, as a drive without a gear.
COIL = DriveParameters(
    ratio=1.0,
    motor_inertia=5e-6,
    motor_damping=2e-5,
    load_inertia=0.0,
    load_mass=0.0,
    load_damping=0.0,
    load_torque=2e-5,
)

FAULTS = {
    "bent-suspension": Fault("the bend is larger by this much", DEGREE, "rad", low=-0.5, high=0.5),
    "shifted-pivot": Fault("the pivot is this much further out", 5e-4, "m", low=-0.01, high=0.01),
    "long-arm": Fault("the arm is longer by this much", 5e-4, "m", low=-0.01, high=0.01),
}


class ArmPlant:
    interval = 2e-4

    def __init__(
        self, nominal: ArmParameters, faults: Mapping[str, float], random: np.random.Generator
    ) -> None:
        true = scattered(nominal, SCATTER, random)
        self._arm = replace(
            true,
            bend_angle=true.bend_angle + faults.get("bent-suspension", 0.0),
            pivot_distance=true.pivot_distance + faults.get("shifted-pivot", 0.0),
            arm_length=true.arm_length + faults.get("long-arm", 0.0),
        )
        self._parked = float(self._arm.angle(true.outer_radius))
        self._coil = Drive(COIL, self.interval)

    def advance(self, count: int, inputs: Mapping[str, Array]) -> Mapping[str, Array]:
        angle = self._coil.advance(inputs["coil"] * inputs["enable"])["angle"]
        radius = self._arm.radius(self._parked + angle)
        return {"angle": angle, "radius": radius, "skew": self._arm.skew(radius)}

    def operate(self, action: str, values: Mapping[str, float]) -> None:
        raise KeyError(action)


PLANT = PlantKind(
    build=ArmPlant,
    inputs={"coil": "N*m", "enable": ""},
    outputs={"angle": "rad", "radius": "m", "skew": "rad"},
    faults=FAULTS,
)

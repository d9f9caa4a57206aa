"""The balancer on its base, with an operator who fits balls, adds masses and taps it."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drivers.sim.lag import Lag
from drivers.sim.plant import Fault, PlantKind, scattered
from models.ball_balancer.balancer import Balancer
from models.ball_balancer.equations import SPIN, SPIN_ANGLE
from models.ball_balancer.integration import OUTPUTS
from models.ball_balancer.parameters import SCATTER, BalancerParameters
from models.contract import Array

# Assumed: how well the operator places a mass.
MASS_ERROR = 0.01
ANGLE_ERROR = math.radians(0.7)
TAP = 0.01  # N·s
DROPOUT_INTERVAL = 0.5  # s

FAULTS = {
    "stuck-ball": Fault("a ball is stuck this far from the heavy spot", math.radians(45), "rad"),
    "excess-unbalance": Fault("the disk's unbalance is larger by this share", 1.5, high=20),
    "soft-mount": Fault("the radial stiffness is lower by this share", 0.25, high=0.95),
    "loose-accelerometer": Fault("side_1 follows the base only up to here", 50.0, "Hz", low=1),
    "tach-dropout": Fault("the tachometer is blind for this long, twice a second", 0.04, "s"),
}


class BalancerPlant:
    interval = 1e-4

    def __init__(
        self, nominal: BalancerParameters, faults: Mapping[str, float], random: np.random.Generator
    ) -> None:
        true = scattered(nominal, SCATTER, random)
        self._bare = replace(
            true,
            eccentricity=true.eccentricity * (1 + faults.get("excess-unbalance", 0.0)),
            radial_stiffness=true.radial_stiffness * (1 - faults.get("soft-mount", 0.0)),
        )
        self._faults = faults
        self._random = random
        self._added = 0j  # unbalance, in kg·m
        self._time = 0.0
        loose = faults.get("loose-accelerometer")
        self._loose_mount = Lag(1 / (math.tau * loose)) if loose else None
        self._balancer = self._assemble(true.balls)

    def advance(self, count: int, inputs: Mapping[str, Array]) -> Mapping[str, Array]:
        outputs = self._balancer.advance(inputs)
        if self._loose_mount is not None:
            outputs["side_1"] = self._loose_mount.follow(outputs["side_1"], self.interval)
        if blind := self._faults.get("tach-dropout"):
            times = self._time + np.arange(count) * self.interval
            outputs["tach"][times % DROPOUT_INTERVAL < blind] = 0.0
        self._time += count * self.interval
        return outputs

    def operate(self, action: str, values: Mapping[str, float]) -> None:
        balls = self._balancer.parameters.balls
        if action == "tap":
            self._balancer.strike((0.0, TAP * self._random.uniform(0.7, 1.3), 0.0))
            return
        if action == "fit_balls":
            balls = round(values["count"])
        elif action == "place_mass":  # in place of any that was added before
            size = values["mass"] * values["radius"] * self._random.normal(1, MASS_ERROR)
            self._added = cmath.rect(size, self._random.normal(values["angle"], ANGLE_ERROR))
        else:
            raise KeyError(action)
        motion = self._balancer.state[[SPIN_ANGLE, SPIN]]
        self._balancer = self._assemble(balls)
        self._balancer.state[[SPIN_ANGLE, SPIN]] = motion

    def _assemble(self, balls: int) -> Balancer:
        """The balls land anywhere, but not in each other."""
        bare = self._bare
        touching = bare.ball_diameter / bare.race_radius
        gaps = np.sort(self._random.uniform(0, math.tau - balls * touching, balls))
        angles = gaps + touching * np.arange(balls) + self._random.uniform(0, math.tau)
        stuck = balls and "stuck-ball" in self._faults
        if stuck:
            angles += bare.unbalance_angle + self._faults["stuck-ball"] - angles[0]
        centre = cmath.rect(bare.eccentricity, bare.unbalance_angle) + self._added / bare.rotor_mass
        parameters = replace(
            bare,
            balls=balls,
            ball_angles=tuple(angles),
            eccentricity=abs(centre),
            unbalance_angle=cmath.phase(centre),
        )
        balancer = Balancer(parameters, self.interval)
        if stuck:
            balancer.jam(0)
        return balancer


PLANT = PlantKind(build=BalancerPlant, inputs={"speed": "rad/s"}, outputs=OUTPUTS, faults=FAULTS)

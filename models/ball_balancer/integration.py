"""Exponential Runge-Kutta integration, which the stiff printed damping does not slow down."""

import math

import numpy as np

from models.ball_balancer.equations import (
    BALLS,
    DRIVE,
    FRICTION,
    POSITION,
    SLIP,
    SPIN,
    SPIN_ANGLE,
    TURNING,
    Drive,
    state_rates,
    triple,
)
from models.compiled import inlined, kernel
from models.contract import Array
from models.exponential import Weights
from models.friction import slip_direction
from models.vectors import cross, dot, plus

OUTPUTS = {
    **dict.fromkeys(("x", "y", "z"), "m"),
    **dict.fromkeys(("tilt_x", "tilt_y", "torsion"), "rad"),
    "radial": "m",
    "tach": "V",
    **dict.fromkeys(("side_1", "side_2", "top_1", "top_2", "top_3", "top_4"), "m/s^2"),
}
RADIAL, TACH, ACCELEROMETERS = 6, 7, 8

# An optical pick-up: one pulse a turn, whose rising edge is half way up at rotor angle zero.
TACH_LEVEL = 5.0  # V
TACH_WIDTH = math.radians(60)
TACH_EDGE = math.radians(15)


@inlined
def _choose_slips(drive: Drive, state: Array, balls: Array) -> bool:
    """Decide which balls roll during the next step, and return whether that has changed."""
    changed = False
    for ball in range(balls.shape[1]):
        if balls[FRICTION, ball]:
            rate, pull = BALLS + 2 * ball + 1, balls[DRIVE, ball]
            if state[rate] * balls[SLIP, ball] < 0:
                state[rate], changed = 0.0, True
            hold = balls[FRICTION, ball] * drive.race_radius * state[SPIN] ** 2
            slip = slip_direction(state[rate], pull - hold, pull + hold)
            if math.isinf(balls[FRICTION, ball]):
                slip = 0
            changed |= slip != balls[SLIP, ball]
            balls[SLIP, ball] = slip
    return changed


@inlined
def _write(state: Array, system: Array, sensors: Array, outputs: Array, column: int) -> None:
    for i in range(6):
        outputs[i, column] = state[POSITION + i]
    outputs[RADIAL, column] = math.sqrt(state[POSITION] ** 2 + state[POSITION + 1] ** 2)
    past_edge = state[SPIN_ANGLE] - math.tau * math.floor(state[SPIN_ANGLE] / math.tau + 0.5)
    height = 0.5 + min(past_edge, TACH_WIDTH - past_edge) / TACH_EDGE
    outputs[TACH, column] = TACH_LEVEL * min(max(height, 0.0), 1.0)
    turning = triple(state, TURNING)
    linear = (system[6, 0], system[6, 1], system[6, 2])
    angular = (system[6, 3], system[6, 4], system[6, 5])
    for i in range(len(sensors)):
        place = (sensors[i, 0], sensors[i, 1], sensors[i, 2])
        local = plus(cross(angular, place), cross(turning, cross(turning, place)))
        direction = (sensors[i, 3], sensors[i, 4], sensors[i, 5])
        outputs[ACCELEROMETERS + i, column] = dot(plus(linear, local), direction)


@kernel
def integrate(
    drive: Drive,
    w: Weights,
    state: Array,
    balls: Array,
    sensors: Array,
    interval: float,
    steps_per_column: int,
    speeds: Array,
    outputs: Array,
) -> None:
    """Ramp to each of `speeds` in one interval, and write the outputs at its end."""
    size = len(state)
    system, rates = np.empty((7, 6)), np.empty(size)
    first, second, third = np.empty(size), np.empty(size), np.empty(size)
    midway, trial = np.empty(size), np.empty(size)
    spin_up = math.nan
    for column in range(len(speeds)):
        wanted = (speeds[column] - state[SPIN]) / interval
        if not abs(wanted - spin_up) < 1e-6:
            spin_up = wanted
            state_rates(drive, state, spin_up, balls, system, rates)
        for _ in range(steps_per_column):
            if _choose_slips(drive, state, balls):
                state_rates(drive, state, spin_up, balls, system, rates)
            for i in range(size):
                first[i] = rates[i] + w.decay[i] * state[i]
                midway[i] = w.half[i] * state[i] + w.half_gain[i] * first[i]
            state_rates(drive, midway, spin_up, balls, system, rates)
            for i in range(size):
                second[i] = rates[i] + w.decay[i] * midway[i]
                trial[i] = w.half[i] * state[i] + w.half_gain[i] * second[i]
            state_rates(drive, trial, spin_up, balls, system, rates)
            for i in range(size):
                third[i] = rates[i] + w.decay[i] * trial[i]
                trial[i] = w.half[i] * midway[i] + w.half_gain[i] * (2 * third[i] - first[i])
            state_rates(drive, trial, spin_up, balls, system, rates)
            for i in range(size):
                state[i] = w.whole[i] * state[i] + w.first[i] * first[i]
                state[i] += w.middle[i] * (second[i] + third[i])
                state[i] += w.last[i] * (rates[i] + w.decay[i] * trial[i])
            state_rates(drive, state, spin_up, balls, system, rates)
        state[SPIN] = speeds[column]
        state[SPIN_ANGLE] -= math.tau * math.floor(state[SPIN_ANGLE] / math.tau)
        _write(state, system, sensors, outputs, column)

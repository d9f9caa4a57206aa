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
    angle_ahead,
    state_rates,
    triple,
)
from models.compiled import inlined, kernel
from models.contract import Array
from models.exponential import POINT, WORK_ROWS, take_stage
from models.friction import slip_direction
from models.vectors import Vector, cross, dot, plus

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
def _write(
    state: Array, stator: tuple[Vector, Vector], sensors: Array, outputs: Array, column: int
) -> None:
    for i in range(6):
        outputs[i, column] = state[POSITION + i]
    outputs[RADIAL, column] = math.sqrt(state[POSITION] ** 2 + state[POSITION + 1] ** 2)
    past_edge = state[SPIN_ANGLE] - math.tau * math.floor(state[SPIN_ANGLE] / math.tau + 0.5)
    height = 0.5 + min(past_edge, TACH_WIDTH - past_edge) / TACH_EDGE
    outputs[TACH, column] = TACH_LEVEL * min(max(height, 0.0), 1.0)
    turning = triple(state, TURNING)
    linear, angular = stator
    for i in range(len(sensors)):
        place = (sensors[i, 0], sensors[i, 1], sensors[i, 2])
        local = plus(cross(angular, place), cross(turning, cross(turning, place)))
        direction = (sensors[i, 3], sensors[i, 4], sensors[i, 5])
        outputs[ACCELEROMETERS + i, column] = dot(plus(linear, local), direction)


@inlined
def _may_touch(drive: Drive, state: Array, count: int, within: float) -> bool:
    """Whether two balls touch, or would within this time at their present speeds."""
    for ball in range(count):
        for other in range(ball):
            closing = abs(state[BALLS + 2 * ball + 1] - state[BALLS + 2 * other + 1])
            if abs(angle_ahead(state, ball, other)) < drive.touching_angle + closing * within:
                return True
    return False


@kernel
def integrate(
    drive: Drive,
    weights: Array,
    state: Array,
    balls: Array,
    sensors: Array,
    interval: float,
    steps_per_column: int,
    parts_in_contact: int,
    speeds: Array,
    outputs: Array,
) -> None:
    """Ramp to each of `speeds` in one interval, and write the outputs at its end.

    `weights` are those of a whole step, and of the parts that it is cut into while balls touch.
    """
    rates, work = np.empty(len(state)), np.empty((WORK_ROWS, len(state)))
    point, step = work[POINT], interval / steps_per_column
    spin_up, stator = math.nan, ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    for column in range(len(speeds)):
        wanted = (speeds[column] - state[SPIN]) / interval
        if not abs(wanted - spin_up) < 1e-6:
            spin_up = wanted
            stator = state_rates(drive, state, spin_up, balls, rates)
        for _ in range(steps_per_column):
            is_cut = parts_in_contact > 1 and _may_touch(drive, state, balls.shape[1], 2 * step)
            for _ in range(parts_in_contact if is_cut else 1):
                if _choose_slips(drive, state, balls):
                    state_rates(drive, state, spin_up, balls, rates)
                for stage in range(4):
                    take_stage(weights[int(is_cut)], stage, state, rates, work)
                    stator = state_rates(drive, point, spin_up, balls, rates)
        state[SPIN] = speeds[column]
        state[SPIN_ANGLE] -= math.tau * math.floor(state[SPIN_ANGLE] / math.tau)
        _write(state, stator, sensors, outputs, column)

"""Integration of the whole motor: fourth-order Runge-Kutta steps while anything moves.

While all stands still, only the stiffness of the small chambers keeps those steps short. The air
then takes strides of several, by a method that is made for stability.
"""

from typing import NamedTuple

import numpy as np

from models.chebyshev import stages
from models.compiled import inlined, kernel
from models.contract import Array
from models.pneumatic_motor.air import EXTENSION, JUNCTION, SIDE, AirPath, air_rates
from models.pneumatic_motor.mechanics import (
    ANGLE,
    LOAD,
    LOAD_ANGLE,
    PISTON,
    ROTOR,
    STATE_SIZE,
    Mechanism,
    choose_modes,
    cylinder_volume,
    enforce_modes,
    motion_rates,
    shaft_torque,
)

INPUTS = {"valve_a": "", "valve_b": "", "supply": "Pa gauge", "brake_force": "N"}
VALVE_A, VALVE_B, SUPPLY, BRAKE_FORCE = range(4)
OUTPUTS = {
    "pressure": "Pa gauge",  # in the first cylinder's rotary junction
    "pressure_b": "Pa gauge",
    "torque": "N*m",
    "angle": "rad",
    "load_angle": "rad",
}

STAGE_TIMES = (0.0, 0.5, 0.5, 1.0)
STAGE_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
STRIDE = 5  # steps. Five stages are stable over 5.9 times the longest stable step.
STRIDE_STAGES = stages(5)


class Valves(NamedTuple):
    supply: float
    energised: tuple[bool, bool]
    openings: tuple[float, float]
    travel_time: float


@inlined
def _opening(valves: Valves, side: int, ahead: float) -> float:
    """IV.13a, and its mirror image for closing."""
    opening, travel = valves.openings[side], ahead / valves.travel_time
    return min(opening + travel, 1.0) if valves.energised[side] else max(opening - travel, 0.0)


@kernel
def read_outputs(machine: Mechanism, state: Array, outputs: Array, column: int) -> None:
    outputs[0, column] = state[JUNCTION] - machine.atmosphere
    outputs[1, column] = state[SIDE + JUNCTION] - machine.atmosphere
    outputs[2, column] = shaft_torque(machine, state)
    outputs[3, column] = state[ANGLE]
    outputs[4, column] = state[LOAD_ANGLE]


@inlined
def _air_rates(
    machine: Mechanism, path: AirPath, valves: Valves, ahead: float, state: Array, rates: Array
) -> None:
    """Of both sides, this long after the valves were at their `openings`."""
    for side in range(2):
        at = side * SIDE
        air_rates(
            path,
            state,
            rates,
            at,
            valves.supply,
            _opening(valves, side, ahead),
            not valves.energised[side],
            cylinder_volume(machine, state[at + EXTENSION]),
            machine.piston_area * rates[at + EXTENSION],
        )


@inlined
def _step(
    machine: Mechanism,
    path: AirPath,
    valves: Valves,
    brake_force: float,
    modes: Array,
    step: float,
    state: Array,
    work: Array,
) -> None:
    trial, rates, change = work[0], work[1], work[2]
    for i in range(STATE_SIZE):
        rates[i] = change[i] = 0.0
    for stage in range(4):
        ahead = STAGE_TIMES[stage] * step
        for i in range(STATE_SIZE):
            trial[i] = state[i] + ahead * rates[i]
        motion_rates(machine, trial, rates, modes, brake_force)
        _air_rates(machine, path, valves, ahead, trial, rates)
        for i in range(STATE_SIZE):
            change[i] += STAGE_WEIGHTS[stage] * step * rates[i]
    for i in range(STATE_SIZE):
        state[i] += change[i]


@inlined
def _stride(
    machine: Mechanism, path: AirPath, valves: Valves, length: float, state: Array, work: Array
) -> None:
    """Leave in `work[0]` the state after this long, if only the air changes."""
    trial, rates, change, earlier, first = work[0], work[1], work[2], work[3], work[4]
    for i in range(STATE_SIZE):
        trial[i] = state[i]
        rates[i] = change[i] = earlier[i] = first[i] = 0.0
    for stage in STRIDE_STAGES:
        _air_rates(machine, path, valves, stage.time * length, trial, rates)
        for i in range(2 * SIDE):
            if stage.time == 0.0:
                first[i] = rates[i]
            slope = stage.rates * rates[i] + stage.first_rates * first[i]
            following = stage.last * change[i] + stage.earlier * earlier[i] + length * slope
            earlier[i], change[i], trial[i] = change[i], following, state[i] + following


@inlined
def _is_standing(modes: Array) -> bool:
    return not (modes[ROTOR] or modes[LOAD] or modes[PISTON] or modes[PISTON + 1])


@kernel
def integrate(
    machine: Mechanism,
    path: AirPath,
    state: Array,
    modes: Array,
    openings: Array,
    valve_time: float,
    step: float,
    steps_per_column: int,
    inputs: Array,
    outputs: Array,
) -> None:
    """Advance `state` through each column of `inputs`, and write the outputs at its end."""
    work, later_modes = np.empty((5, STATE_SIZE)), np.empty_like(modes)
    later = work[0]
    for column in range(inputs.shape[1]):
        supply, brake_force = inputs[SUPPLY, column], inputs[BRAKE_FORCE, column]
        energised = (inputs[VALVE_A, column] > 0.5, inputs[VALVE_B, column] > 0.5)
        left = steps_per_column
        while left:
            valves = Valves(supply, energised, (openings[0], openings[1]), valve_time)
            lowest, highest = choose_modes(machine, state, modes, brake_force)
            taken = min(left, STRIDE) if _is_standing(modes) else 1
            if taken > 1:
                _stride(machine, path, valves, taken * step, state, work)
                for i in range(len(modes)):
                    later_modes[i] = modes[i]
                choose_modes(machine, later, later_modes, brake_force)
                if _is_standing(later_modes):
                    for i in range(STATE_SIZE):
                        state[i] = later[i]
                else:  # something starts to move in it, and short steps find out when
                    taken = 1
            if taken == 1:
                _step(machine, path, valves, brake_force, modes, step, state, work)
                enforce_modes(machine, state, modes, lowest, highest)
            for side in range(2):
                openings[side] = _opening(valves, side, taken * step)
            left -= taken
        read_outputs(machine, state, outputs, column)

"""Fixed-step fourth-order Runge-Kutta integration of the whole motor."""

import numpy as np

from models.compiled import inlined, kernel
from models.contract import Array
from models.pneumatic_motor.air import EXTENSION, JUNCTION, SIDE, AirPath, air_rates
from models.pneumatic_motor.mechanics import (
    ANGLE,
    LOAD_ANGLE,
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


@inlined
def _ramp(opening: float, energised: bool, travel: float) -> float:
    """IV.13a, and its mirror image for closing."""
    return min(opening + travel, 1.0) if energised else max(opening - travel, 0.0)


@kernel
def read_outputs(machine: Mechanism, state: Array, outputs: Array, column: int) -> None:
    outputs[0, column] = state[JUNCTION] - machine.atmosphere
    outputs[1, column] = state[SIDE + JUNCTION] - machine.atmosphere
    outputs[2, column] = shaft_torque(machine, state)
    outputs[3, column] = state[ANGLE]
    outputs[4, column] = state[LOAD_ANGLE]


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
    trial, rates, change = np.empty(STATE_SIZE), np.empty(STATE_SIZE), np.empty(STATE_SIZE)
    for column in range(inputs.shape[1]):
        supply, brake_force = inputs[SUPPLY, column], inputs[BRAKE_FORCE, column]
        energised = (inputs[VALVE_A, column] > 0.5, inputs[VALVE_B, column] > 0.5)
        for _ in range(steps_per_column):
            lowest, highest = choose_modes(machine, state, modes, brake_force)
            for i in range(STATE_SIZE):
                rates[i] = change[i] = 0.0
            for stage in range(4):
                ahead = STAGE_TIMES[stage] * step
                for i in range(STATE_SIZE):
                    trial[i] = state[i] + ahead * rates[i]
                motion_rates(machine, trial, rates, modes, brake_force)
                for side in range(2):
                    at = side * SIDE
                    air_rates(
                        path,
                        trial,
                        rates,
                        at,
                        supply,
                        _ramp(openings[side], energised[side], ahead / valve_time),
                        not energised[side],
                        cylinder_volume(machine, trial[at + EXTENSION]),
                        machine.piston_area * rates[at + EXTENSION],
                    )
                for i in range(STATE_SIZE):
                    change[i] += STAGE_WEIGHTS[stage] * step * rates[i]
            for i in range(STATE_SIZE):
                state[i] += change[i]
            enforce_modes(machine, state, modes, lowest, highest)
            for side in range(2):
                openings[side] = _ramp(openings[side], energised[side], step / valve_time)
        read_outputs(machine, state, outputs, column)

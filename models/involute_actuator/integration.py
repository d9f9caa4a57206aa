"""Spool, oil and arm, by semi-implicit Euler steps."""

import math
from typing import NamedTuple

from models.compiled import inlined, kernel
from models.contract import Array
from models.friction import slip_direction

INPUTS = {"valve": "A", "supply": "Pa gauge", "load_torque": "N*m"}
VALVE, SUPPLY, LOAD_TORQUE = range(3)
OUTPUTS = {"angle": "rad", "stroke": "m", "load_pressure": "Pa", "torque": "N*m"}
SPOOL, SPOOL_SPEED, FIRST, SECOND, ARM, SPEED, SHAFT = range(7)
STATE_SIZE = 7
LAMINAR = 2e4  # Pa: below this drop an orifice's flow is taken as proportional to it


class Machine(NamedTuple):
    back_pressure: float
    piston_area: float
    evolute_radius: float
    deflection: float
    backlash: float
    profile_error: float
    rated_current: float
    orifice: float
    valve_frequency: float  # rad/s
    valve_damping: float
    bulk_modulus: float
    dead_volume: float
    null_conductance: float
    leak_conductance: float
    inertia: float
    damping: float
    friction: float


@inlined
def _root(drop: float) -> float:
    return drop / math.sqrt(max(abs(drop), LAMINAR))


@inlined
def _inflow(machine: Machine, opening: float, pressure: float, supply: float) -> float:
    """Into one side, which a positive opening joins to the supply and a negative to the return."""
    back = min(machine.back_pressure, supply)
    drop = supply - pressure if opening > 0 else back - pressure
    seeping = machine.null_conductance * (supply + back - 2 * pressure)
    return machine.orifice * abs(opening) * _root(drop) + seeping


@inlined
def _cam(machine: Machine, angle: float) -> tuple[float, float]:
    """The stroke from the middle, and the lever. A true involute has R theta and R."""
    wave, radius = math.pi / machine.deflection, machine.evolute_radius
    if machine.profile_error == 0.0:
        return radius * angle, radius
    stroke = radius * (angle - machine.profile_error * math.sin(wave * angle) / wave)
    return stroke, radius * (1 - machine.profile_error * math.cos(wave * angle))


@inlined
def _step(machine: Machine, state: Array, inputs: Array, column: int, step: float) -> float:
    """Returns the torque that the pistons make."""
    wanted = min(max(inputs[VALVE, column] / machine.rated_current, -1.0), 1.0)
    pull = machine.valve_frequency * (wanted - state[SPOOL])
    drag = 2 * machine.valve_damping * state[SPOOL_SPEED]
    state[SPOOL_SPEED] += step * machine.valve_frequency * (pull - drag)
    state[SPOOL] += step * state[SPOOL_SPEED]

    stroke, lever = _cam(machine, state[ARM])
    middle = machine.dead_volume + machine.piston_area * machine.evolute_radius * machine.deflection
    across = machine.leak_conductance * (state[FIRST] - state[SECOND])
    taken = across + machine.piston_area * lever * state[SPEED]
    for side, sign in ((FIRST, 1.0), (SECOND, -1.0)):
        flow = _inflow(machine, sign * state[SPOOL], state[side], inputs[SUPPLY, column])
        volume = middle + sign * machine.piston_area * stroke
        rise = step * machine.bulk_modulus / volume * (flow - sign * taken)
        state[side] = max(state[side] + rise, 0.0)  # lower, and the oil cavitates

    torque = machine.piston_area * lever * (state[FIRST] - state[SECOND])
    holding = machine.friction + inputs[LOAD_TORQUE, column]
    direction = slip_direction(state[SPEED], torque - holding, torque + holding)
    net = torque - direction * holding - machine.damping * state[SPEED]
    speed = state[SPEED] + step * net / machine.inertia
    state[SPEED] = speed if speed * direction > 0 else 0.0
    state[ARM] += step * state[SPEED]
    if abs(state[ARM]) > machine.deflection:
        state[ARM], state[SPEED] = math.copysign(machine.deflection, state[ARM]), 0.0
    play = machine.backlash / 2
    state[SHAFT] = min(max(state[SHAFT], state[ARM] - play), state[ARM] + play)
    return float(torque)


@kernel
def integrate(
    machine: Machine, state: Array, step: float, steps: int, inputs: Array, outputs: Array
) -> None:
    """Advance `state` through each column of `inputs`, and write the outputs at its end."""
    for column in range(inputs.shape[1]):
        torque = 0.0
        for _ in range(steps):
            torque = _step(machine, state, inputs, column, step)
        lost = min(max(torque, -machine.friction), machine.friction)
        outputs[0, column] = state[SHAFT]
        outputs[1, column] = _cam(machine, state[ARM])[0]
        outputs[2, column] = state[FIRST] - state[SECOND]
        outputs[3, column] = torque - lost - machine.damping * state[SPEED]

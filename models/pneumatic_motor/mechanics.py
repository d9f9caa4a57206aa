"""Pistons, rotor and load (IV.3.b, IV.3.c): what sticks, slides, touches and locks.

These modes are chosen before each time step, held through it, and enforced after it.
"""

from typing import NamedTuple

from models.compiled import inlined
from models.contract import Array
from models.friction import falling_coefficient, slip_direction
from models.pneumatic_motor.air import CYLINDER, EXTENSION, SIDE
from models.pneumatic_motor.cam import Cam, Contact, leverage, phase, profile

# Places in the state, after the two sides.
ANGLE, SPEED, LOAD_ANGLE, LOAD_SPEED = range(2 * SIDE, 2 * SIDE + 4)
STATE_SIZE = 2 * SIDE + 4

# Places in the modes. The first four are directions, and the last two say that a piston follows
# the cam.
ROTOR, LOAD, PISTON, FOLLOWS = 0, 1, 2, 4
MODES_SIZE = 6

TOUCHING = 1e-9  # m or rad


class Mechanism(NamedTuple):
    cam: Cam
    contact: Contact
    atmosphere: float
    piston_area: float
    dead_volume: float
    spring_rate: float
    spring_preload: float
    piston_friction: float
    piston_friction_static: float
    piston_damping: float
    double_acting: bool
    rod_extension: float  # the sum of the two ends' extensions, if double acting
    retracted: float  # the least extension
    rotor_inertia: float
    seal_torque: float
    shaft_stiffness: float
    load_inertia: float
    brake_arm: float
    brake_friction: float
    brake_friction_static: float
    brake_decay: float
    reverse_torque: float
    clamped: bool


@inlined
def cylinder_volume(machine: Mechanism, extension: float) -> float:
    """E.12."""
    return machine.dead_volume + machine.piston_area * (extension - machine.retracted)


@inlined
def shaft_torque(machine: Mechanism, state: Array) -> float:
    """T_T, which the transducer reads."""
    return float(machine.shaft_stiffness * (state[ANGLE] - state[LOAD_ANGLE]))


@inlined
def _thrust(machine: Mechanism, state: Array, side: int) -> float:
    """The outward force on a piston, before seal friction (IV.9)."""
    behind = state[(1 - side) * SIDE + CYLINDER] if machine.double_acting else machine.atmosphere
    spring = machine.spring_preload + machine.spring_rate * state[side * SIDE + EXTENSION]
    return float((state[side * SIDE + CYLINDER] - behind) * machine.piston_area - spring)


@inlined
def _flank_torque(
    machine: Mechanism, thrust: float, seal: float, radius: float, slope: float, direction: int
) -> float:
    """The torque on the rotor from a piston on a flank, while the rotor turns in `direction`."""
    sense = 1 if slope * direction > 0 else -1
    force = max(thrust - sense * seal, 0.0)
    return sense * direction * force * leverage(machine.cam, machine.contact, radius, slope, sense)


@inlined
def _brake_torque(machine: Mechanism, brake_force: float, speed: float) -> float:
    """G.3."""
    coefficient = falling_coefficient(
        speed, machine.brake_friction_static, machine.brake_friction, machine.brake_decay
    )
    return machine.brake_arm * brake_force * coefficient


@inlined
def choose_modes(
    machine: Mechanism, state: Array, modes: Array, brake_force: float
) -> tuple[float, float]:
    """Set the modes of the next time step, and return the angles that the lock allows."""
    cam = machine.cam
    twist = shaft_torque(machine, state)
    forward, backward = -twist - machine.seal_torque, -twist + machine.seal_torque
    seal = machine.piston_friction if state[SPEED] else machine.piston_friction_static
    lowest, highest = -1e300, 1e300
    for side in range(2):
        extension = state[side * SIDE + EXTENSION]
        thrust = _thrust(machine, state, side)
        own = machine.piston_friction if modes[PISTON + side] else machine.piston_friction_static
        modes[PISTON + side] = slip_direction(0.0, thrust - own, thrust + own)
        modes[FOLLOWS + side] = 0
        if extension <= machine.retracted and modes[PISTON + side] <= 0:
            modes[PISTON + side] = 0
            continue
        past_tip = phase(cam, state[ANGLE], side)
        radius, slope = profile(cam, past_tip)
        if radius - cam.dedendum_radius - extension > TOUCHING or modes[PISTON + side] < 0:
            continue
        modes[PISTON + side] = 0
        in_seat = past_tip - cam.profile_angle
        if -TOUCHING <= in_seat <= cam.backlash + TOUCHING:  # IV.18b
            lowest = state[ANGLE] - in_seat
            highest = lowest + cam.backlash
        else:
            forward += _flank_torque(machine, thrust, seal, radius, slope, 1)
            backward += _flank_torque(machine, thrust, seal, radius, slope, -1)
            modes[FOLLOWS + side] = 1 if slope > 0 else -1

    direction = slip_direction(state[SPEED], forward, backward)
    if direction * (state[ANGLE] - (highest if direction > 0 else lowest)) > -TOUCHING:
        direction = 0
        state[SPEED] = 0.0
    modes[ROTOR] = direction
    for side in range(2):
        pushed_in = modes[FOLLOWS + side] * direction < 0
        if modes[FOLLOWS + side] and (pushed_in or _thrust(machine, state, side) > seal):
            modes[PISTON + side] = modes[FOLLOWS + side] * direction
            modes[FOLLOWS + side] = 1
        else:
            modes[FOLLOWS + side] = 0

    holding = _brake_torque(machine, brake_force, 0.0)
    driving = twist - machine.reverse_torque
    slipping = slip_direction(state[LOAD_SPEED], driving - holding, driving + holding)
    modes[LOAD] = 0 if machine.clamped else slipping
    return lowest, highest


@inlined
def motion_rates(
    machine: Mechanism, state: Array, rates: Array, modes: Array, brake_force: float
) -> None:
    """Fill in the rates of the extensions, angles and speeds (IV.18a, IV.18d)."""
    direction = int(modes[ROTOR])
    twist = shaft_torque(machine, state)
    torque = -twist - direction * machine.seal_torque
    for side in range(2):
        thrust, sliding = _thrust(machine, state, side), modes[PISTON + side]
        speed = 0.0
        if sliding and modes[FOLLOWS + side]:
            radius, slope = profile(machine.cam, phase(machine.cam, state[ANGLE], side))
            torque += _flank_torque(
                machine, thrust, machine.piston_friction, radius, slope, direction
            )
            speed = slope * state[SPEED]
        elif sliding:
            speed = (thrust - sliding * machine.piston_friction) / machine.piston_damping
        rates[side * SIDE + EXTENSION] = speed
    if machine.double_acting:
        lead = _leading_end(state, modes)
        rates[(1 - lead) * SIDE + EXTENSION] = -rates[lead * SIDE + EXTENSION]
    braking = modes[LOAD] * _brake_torque(machine, brake_force, state[LOAD_SPEED])
    rates[ANGLE] = state[SPEED]
    rates[SPEED] = torque / machine.rotor_inertia if direction else 0.0
    rates[LOAD_ANGLE] = state[LOAD_SPEED]
    driving = twist - machine.reverse_torque - braking
    rates[LOAD_SPEED] = driving / machine.load_inertia if modes[LOAD] else 0.0


@inlined
def _leading_end(state: Array, modes: Array) -> int:
    """The end of a through rod that decides its motion: on a flank, or else not moving in."""
    if modes[FOLLOWS] or modes[FOLLOWS + 1]:
        return 0 if modes[FOLLOWS] else 1
    if modes[PISTON] != modes[PISTON + 1]:
        return 0 if modes[PISTON] > modes[PISTON + 1] else 1
    return 0 if state[EXTENSION] > state[SIDE + EXTENSION] else 1


@inlined
def enforce_modes(
    machine: Mechanism, state: Array, modes: Array, lowest: float, highest: float
) -> None:
    """Stop what friction has brought to rest, and keep every part out of the others."""
    if state[SPEED] * modes[ROTOR] < 0:
        state[SPEED] = 0.0
    if state[LOAD_SPEED] * modes[LOAD] < 0:
        state[LOAD_SPEED] = 0.0
    if not lowest - TOUCHING <= state[ANGLE] <= highest + TOUCHING:  # IV.18b.3
        state[ANGLE] = min(max(state[ANGLE], lowest), highest)
        state[SPEED] = 0.0
    for side in range(2):
        at = side * SIDE + EXTENSION
        if state[at] <= machine.retracted:
            state[at] = machine.retracted
            continue
        radius, _ = profile(machine.cam, phase(machine.cam, state[ANGLE], side))
        room = radius - machine.cam.dedendum_radius
        if state[at] > room or modes[FOLLOWS + side]:
            state[at] = room
            if machine.double_acting:
                state[(1 - side) * SIDE + EXTENSION] = machine.rod_extension - room

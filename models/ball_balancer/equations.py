"""The equations of motion, from the energies of the paper's equations 6 to 29.

The paper's Euler angles are singular at zero tilt. Here the stator is turned about x, then y, then
z, and the rotor spins on it. Newton's and Euler's laws are written in the stator's frame. A rolling
ball's own equation is solved first, which leaves six for the stator however many balls there are.
"""

import math
from typing import NamedTuple, TypeAlias

from models.compiled import inlined, kernel
from models.contract import Array
from models.vectors import Vector, apply, apply_transposed, cross, dot, plus, times

# Places in the state. Position and velocity are those of O', on the ground's axes. The turning
# rate is the stator's, on its own axes. Each ball then has its angle on the rotor, and its rate.
POSITION, TILT_X, TILT_Y, TORSION = 0, 3, 4, 5
VELOCITY, TURNING = 6, 9
SPIN_ANGLE, SPIN, BALLS = 12, 13, 14
# Rows of the balls' table, which has a column for each.
FRICTION, SLIP, DRIVE, TANGENT_X, TANGENT_Y, PLACE_X, PLACE_Y, BIAS = range(8)
BALL_ROWS = 8
# Balls that touch push each other apart with this natural frequency, in rad/s.
CONTACT_FREQUENCY = 2000.0

Rotation: TypeAlias = tuple[Vector, Vector, Vector]


class Drive(NamedTuple):
    stator_mass: float
    stator_inertia: Vector
    rotor_mass: float
    rotor_centre: Vector  # G, on the rotor's axes
    rotor_inertia: Vector
    rotor_products: Vector  # xy, yz, xz
    bottom_length: float
    radial_stiffness: float
    vertical_stiffness: float
    turning_stiffness: Vector
    radial_damping: float
    vertical_damping: float
    turning_damping: Vector
    ball_mass: float
    race_radius: float
    race_centre: Vector  # N, on the rotor's axes
    drag: float
    touching_angle: float


@inlined
def triple(values: Array, at: int) -> Vector:
    return values[at], values[at + 1], values[at + 2]


@inlined
def _spun(vector: Vector, cosine: float, sine: float) -> Vector:
    return cosine * vector[0] - sine * vector[1], sine * vector[0] + cosine * vector[1], vector[2]


@inlined
def _suspension(drive: Drive, state: Array, rates: Array) -> tuple[Rotation, Vector, Vector]:
    """The stator's axes, and the washers' force and torque on them. Fills in the angles' rates."""
    ca, sa = math.cos(state[TILT_X]), math.sin(state[TILT_X])
    cb, sb = math.cos(state[TILT_Y]), math.sin(state[TILT_Y])
    cg, sg = math.cos(state[TORSION]), math.sin(state[TORSION])
    axes = (
        (cb * cg, -cb * sg, sb),
        (ca * sg + sa * sb * cg, ca * cg - sa * sb * sg, -sa * cb),
        (sa * sg - ca * sb * cg, sa * cg + ca * sb * sg, ca * cb),
    )
    turning = triple(state, TURNING)
    untwisted = _spun(turning, cg, sg)
    rates[TILT_X] = untwisted[0] / cb
    rates[TILT_Y] = untwisted[1]
    rates[TORSION] = untwisted[2] - sb * rates[TILT_X]
    stiffness, damping = drive.turning_stiffness, drive.turning_damping
    on_x = -stiffness[0] * state[TILT_X] - damping[0] * rates[TILT_X]  # 25 and 28
    on_y = -stiffness[1] * state[TILT_Y] - damping[1] * rates[TILT_Y]
    on_z = -stiffness[2] * state[TORSION] - damping[2] * rates[TORSION]
    torque = _spun(((on_x - sb * on_z) / cb, on_y, on_z), cg, -sg)

    # The radial springs act at O' (21), their dampers at the disk (28), and the vertical pair at
    # the bottom of the spindle (24). Z counts from the static sag, so gravity (26) drops out.
    velocity, axis_rate = triple(state, VELOCITY), apply(axes, (turning[1], -turning[0], 0.0))
    disk, bottom = drive.rotor_centre[2], -drive.bottom_length
    at_disk = times(-drive.radial_damping, plus(velocity, times(disk, axis_rate)))
    lift = -drive.vertical_stiffness * (state[POSITION + 2] + bottom * (axes[2][2] - 1))
    lift -= drive.vertical_damping * (velocity[2] + bottom * axis_rate[2])
    springs = times(-drive.radial_stiffness, triple(state, POSITION))
    force = apply_transposed(axes, (springs[0] + at_disk[0], springs[1] + at_disk[1], lift))
    levered = apply_transposed(axes, (disk * at_disk[0], disk * at_disk[1], bottom * lift))
    return axes, force, plus(torque, (-levered[1], levered[0], 0.0))


@inlined
def _orbit(turning: Vector, arm: Vector, spin: float, spin_up: float) -> Vector:
    """The Coriolis and relative accelerations of an arm that spins about z."""
    tangent = (-arm[1], arm[0], 0.0)
    relative = plus(times(spin_up, tangent), times(-spin * spin, (arm[0], arm[1], 0.0)))
    return plus(relative, times(2 * spin, cross(turning, tangent)))


@inlined
def _add_mass(system: Array, mass: float, place: Vector, bias: Vector) -> None:
    """A point mass whose acceleration is `bias` when the stator's is zero.

    `system` holds the lower triangle of the mass matrix, and the loads in its last row.
    """
    x, y, z = place
    moment = cross(place, bias)
    for i in range(3):
        system[i, i] += mass
        system[6, i] -= mass * bias[i]
        system[6, 3 + i] -= mass * moment[i]
        system[3 + i, 3 + i] += mass * dot(place, place)
        for j in range(i + 1):
            system[3 + i, 3 + j] -= mass * place[i] * place[j]
    system[3, 1] -= mass * z
    system[3, 2] += mass * y
    system[4, 0] += mass * z
    system[4, 2] -= mass * x
    system[5, 0] -= mass * y
    system[5, 1] += mass * x


@inlined
def _add_rotor(
    drive: Drive, system: Array, turning: Vector, c: float, s: float, spin: float, spin_up: float
) -> None:
    """Its inertia tensor turns with it (10, 11)."""
    centre = _spun(drive.rotor_centre, c, s)
    bias = plus(cross(turning, cross(turning, centre)), _orbit(turning, centre, spin, spin_up))
    _add_mass(system, drive.rotor_mass, centre, bias)
    own_xx, own_yy, zz = drive.rotor_inertia
    own_xy, own_yz, own_xz = drive.rotor_products
    xx = own_xx * c * c + own_yy * s * s - 2 * own_xy * c * s
    xy = (own_xx - own_yy) * c * s + own_xy * (c * c - s * s)
    xz, yz, _ = _spun((own_xz, own_yz, 0.0), c, s)
    inertia = ((xx, xy, xz), (xy, own_xx + own_yy - xx, yz), (xz, yz, zz))
    rate = (turning[0], turning[1], turning[2] + spin)
    acceleration = (spin * turning[1], -spin * turning[0], spin_up)
    gyroscopic = plus(apply(inertia, acceleration), cross(rate, apply(inertia, rate)))
    for i in range(3):
        system[6, 3 + i] -= gyroscopic[i]
        for j in range(i + 1):
            system[3 + i, 3 + j] += inertia[i][j]


@inlined
def _pushed(drive: Drive, state: Array, ball: int, count: int) -> float:
    """The acceleration along the race that its neighbours give a ball."""
    overlap = 0.0
    for other in range(count if drive.touching_angle else 0):
        ahead = state[BALLS + 2 * ball] - state[BALLS + 2 * other]
        ahead -= math.tau * math.floor(ahead / math.tau + 0.5)
        if other != ball and abs(ahead) < drive.touching_angle:
            overlap += math.copysign(drive.touching_angle, ahead or ball - other) - ahead
    return CONTACT_FREQUENCY**2 * drive.race_radius * overlap


@inlined
def _freedom(drive: Drive, balls: Array, ball: int) -> tuple[float, ...]:
    """How much each of the stator's six accelerations moves a ball along the race."""
    tangent = (balls[TANGENT_X, ball], balls[TANGENT_Y, ball], 0.0)
    moment = cross((balls[PLACE_X, ball], balls[PLACE_Y, ball], drive.race_centre[2]), tangent)
    return tangent[0], tangent[1], 0.0, moment[0], moment[1], moment[2]


@inlined
def _solve(system: Array) -> None:
    """Cholesky's method. The last row turns from the loads into the accelerations."""
    for j in range(6):
        for k in range(j):
            for i in range(j, 7):
                system[i, j] -= system[i, k] * system[j, k]
        system[j, j] = 1 / math.sqrt(system[j, j])
        for i in range(j + 1, 7):
            system[i, j] *= system[j, j]
    for j in range(5, -1, -1):
        for i in range(j + 1, 6):
            system[6, j] -= system[i, j] * system[6, i]
        system[6, j] *= system[j, j]


@kernel
def state_rates(
    drive: Drive, state: Array, spin_up: float, balls: Array, system: Array, rates: Array
) -> None:
    """Fill in `rates`.

    The last row of `system` is left with the stator's six accelerations on its own axes, and the
    row DRIVE of `balls` with the acceleration that each would have without friction.
    """
    axes, force, torque = _suspension(drive, state, rates)
    turning, spin = triple(state, TURNING), state[SPIN]
    own = drive.stator_inertia
    gyroscopic = cross(turning, (own[0] * turning[0], own[1] * turning[1], own[2] * turning[2]))
    for i in range(6):
        for j in range(6):
            system[i, j] = 0.0
    for i in range(3):
        system[i, i], system[3 + i, 3 + i] = drive.stator_mass, own[i]
        system[6, i], system[6, 3 + i] = force[i], torque[i] - gyroscopic[i]
    cosine, sine = math.cos(state[SPIN_ANGLE]), math.sin(state[SPIN_ANGLE])
    _add_rotor(drive, system, turning, cosine, sine, spin, spin_up)

    count, mass, radius = balls.shape[1], drive.ball_mass, drive.race_radius
    centre = _spun(drive.race_centre, cosine, sine)
    centre_orbit = _orbit(turning, centre, spin, spin_up)
    for ball in range(count):
        angle, rate = state[SPIN_ANGLE] + state[BALLS + 2 * ball], state[BALLS + 2 * ball + 1]
        outward = (math.cos(angle), math.sin(angle), 0.0)
        place = plus(centre, times(radius, outward))
        bias = plus(centre_orbit, _orbit(turning, times(radius, outward), spin + rate, spin_up))
        bias = plus(bias, cross(turning, cross(turning, place)))
        _add_mass(system, mass, place, bias)
        balls[TANGENT_X, ball], balls[TANGENT_Y, ball] = -outward[1], outward[0]
        balls[PLACE_X, ball], balls[PLACE_Y, ball] = place[0], place[1]
        along = _pushed(drive, state, ball, count) - drive.drag * rate / (mass * radius)  # 29
        along -= bias[1] * outward[0] - bias[0] * outward[1]
        balls[DRIVE, ball] = along
        if balls[SLIP, ball]:
            along -= balls[SLIP, ball] * balls[FRICTION, ball] * radius * (spin + rate) ** 2
            freedom = _freedom(drive, balls, ball)
            for i in range(6):
                system[6, i] -= mass * along * freedom[i]
                for j in range(i + 1):
                    system[i, j] -= mass * freedom[i] * freedom[j]
        balls[BIAS, ball] = along

    _solve(system)
    acceleration = apply(axes, (system[6, 0], system[6, 1], system[6, 2]))
    for i in range(3):
        rates[POSITION + i] = state[VELOCITY + i]
        rates[VELOCITY + i], rates[TURNING + i] = acceleration[i], system[6, 3 + i]
    rates[SPIN_ANGLE], rates[SPIN] = spin, spin_up
    for ball in range(count):
        freedom, carried = _freedom(drive, balls, ball), 0.0
        for i in range(6):
            carried += freedom[i] * system[6, i]
        balls[DRIVE, ball] -= carried
        rates[BALLS + 2 * ball] = state[BALLS + 2 * ball + 1]
        rolling = (balls[BIAS, ball] - carried) / radius
        rates[BALLS + 2 * ball + 1] = rolling if balls[SLIP, ball] else 0.0

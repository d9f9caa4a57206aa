"""The stator's six equations: a mass matrix and its loads, built up part by part and solved.

They are tuples, which compiled code keeps in registers.
"""

from typing import NamedTuple

from models.compiled import inlined
from models.vectors import (
    Symmetric,
    Vector,
    cross,
    dot,
    plus,
    plus_outer,
    plus_times,
    solve_symmetric,
)


class System(NamedTuple):
    """On the stator's axes. Balls roll in its x-y plane, so nothing couples z with x or y."""

    mass: Vector  # against acceleration along x, y and z
    mass_xy: float
    lever_x: Vector  # the torque that an acceleration along x takes
    lever_y: Vector
    lever_z: Vector
    inertia: Symmetric
    force: Vector
    torque: Vector


@inlined
def rigid(mass: float, inertia: Symmetric, force: Vector, torque: Vector) -> System:
    """A body whose centre of mass is at the origin."""
    none = (0.0, 0.0, 0.0)
    return System((mass, mass, mass), 0.0, none, none, none, inertia, force, torque)


@inlined
def with_mass(system: System, mass: float, place: Vector, bias: Vector) -> System:
    """A point mass whose acceleration is `bias` when the stator's is zero."""
    x, y, z = mass * place[0], mass * place[1], mass * place[2]
    diagonal, products = plus_outer(system.inertia, -mass, place)
    polar = mass * dot(place, place)
    return System(
        plus(system.mass, (mass, mass, mass)),
        system.mass_xy,
        plus(system.lever_x, (0.0, z, -y)),
        plus(system.lever_y, (-z, 0.0, x)),
        plus(system.lever_z, (y, -x, 0.0)),
        (plus(diagonal, (polar, polar, polar)), products),
        plus_times(system.force, -mass, bias),
        plus_times(system.torque, -mass, cross(place, bias)),
    )


@inlined
def set_rolling(system: System, mass: float, tangent: Vector, lever: Vector, pull: float) -> System:
    """Free a mass along `tangent`, where `pull` accelerates it. `lever` is place x tangent."""
    x, y = -mass * tangent[0], -mass * tangent[1]
    return System(
        plus(system.mass, (x * tangent[0], y * tangent[1], 0.0)),
        system.mass_xy + x * tangent[1],
        plus_times(system.lever_x, x, lever),
        plus_times(system.lever_y, y, lever),
        system.lever_z,
        plus_outer(system.inertia, -mass, lever),
        plus(system.force, (x * pull, y * pull, 0.0)),
        plus_times(system.torque, -mass * pull, lever),
    )


@inlined
def solve(system: System) -> tuple[Vector, Vector]:
    """The linear and angular accelerations. x, y and z are eliminated in turn."""
    (mass_x, mass_y, mass_z), mass_xy, lever_x, lever_y, lever_z, inertia, force, torque = system
    share = mass_xy / mass_x
    mass_y, force_y = mass_y - share * mass_xy, force[1] - share * force[0]
    lever_y = plus_times(lever_y, -share, lever_x)
    inertia = plus_outer(plus_outer(inertia, -1 / mass_z, lever_z), -1 / mass_x, lever_x)
    torque = plus_times(
        plus_times(torque, -force[2] / mass_z, lever_z), -force[0] / mass_x, lever_x
    )
    angular = solve_symmetric(
        plus_outer(inertia, -1 / mass_y, lever_y), plus_times(torque, -force_y / mass_y, lever_y)
    )
    y = (force_y - dot(lever_y, angular)) / mass_y
    x = (force[0] - dot(lever_x, angular)) / mass_x - share * y
    return (x, y, (force[2] - dot(lever_z, angular)) / mass_z), angular

"""Three-vectors as tuples, which compiled code keeps in registers."""

from typing import TypeAlias

from models.compiled import inlined

Vector: TypeAlias = tuple[float, float, float]
Symmetric: TypeAlias = tuple[Vector, Vector]  # a matrix: xx, yy, zz, and xy, yz, xz


@inlined
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inlined
def plus_times(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def apply(rows: tuple[Vector, Vector, Vector], a: Vector) -> Vector:
    """A matrix times a vector."""
    return dot(rows[0], a), dot(rows[1], a), dot(rows[2], a)


@inlined
def apply_transposed(rows: tuple[Vector, Vector, Vector], a: Vector) -> Vector:
    return plus(plus(times(a[0], rows[0]), times(a[1], rows[1])), times(a[2], rows[2]))


@inlined
def plus_outer(matrix: Symmetric, factor: float, a: Vector) -> Symmetric:
    """The matrix plus a multiple of a times its own transpose."""
    (xx, yy, zz), (xy, yz, xz) = matrix
    x, y, z = factor * a[0], factor * a[1], factor * a[2]
    return (xx + x * a[0], yy + y * a[1], zz + z * a[2]), (
        xy + x * a[1],
        yz + y * a[2],
        xz + x * a[2],
    )


@inlined
def solve_symmetric(matrix: Symmetric, a: Vector) -> Vector:
    """By Cramer's rule."""
    (xx, yy, zz), (xy, yz, xz) = matrix
    x, y, z = (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)
    cofactors = cross(y, z), cross(z, x), cross(x, y)
    return times(1 / dot(x, cofactors[0]), apply(cofactors, a))

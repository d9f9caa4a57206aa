"""Three-vectors as tuples, which compiled code keeps in registers."""

from typing import TypeAlias

from models.compiled import inlined

Vector: TypeAlias = tuple[float, float, float]


@inlined
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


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

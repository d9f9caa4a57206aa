"""The triangle of spindle, pivot and head."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.contract import Array, ParameterError, parameter
from models.customary import DEGREE
from models.design import millimetres, require

DEGENERATE = "the points are degenerate: no swing arm passes through them"


@dataclass(frozen=True, kw_only=True)
class Arm:
    arm_length: float = parameter(0.050, "m", "a", above=0, assumed=True)
    pivot_distance: float = parameter(0.055, "m", "d", above=0, assumed=True)
    bend_angle: float = parameter(8 * DEGREE, "rad", "B", low=-1.5, high=1.5, assumed=True)

    def skew(self, radius: Any) -> Any:
        """18."""
        a, d = self.arm_length, self.pivot_distance
        sine = (d**2 - self._reached(radius) ** 2 - a**2) / (2 * radius * a)
        return np.arcsin(np.clip(sine, -1, 1)) + self.bend_angle

    def angle(self, radius: Any) -> Any:
        """At the pivot, from the spindle. By the cosine law, since 9 fails for an obtuse one."""
        a, d = self.arm_length, self.pivot_distance
        return np.arccos(np.clip((a**2 + d**2 - self._reached(radius) ** 2) / (2 * a * d), -1, 1))

    def radius(self, angle: Any) -> Any:
        a, d = self.arm_length, self.pivot_distance
        return np.sqrt(a**2 + d**2 - 2 * a * d * np.cos(angle))

    @property
    def zero_skew_radius(self) -> float:
        """19. NaN if the skew is nowhere zero."""
        along = self.arm_length * math.sin(self.bend_angle)
        square = along**2 + self.pivot_distance**2 - self.arm_length**2
        radius = along + math.sqrt(square) if square >= 0 else math.nan
        return radius if radius > 0 else math.nan

    def _reached(self, radius: Any) -> Any:
        near, far = (
            abs(self.pivot_distance - self.arm_length),
            self.pivot_distance + self.arm_length,
        )
        for each in (np.min(radius), np.max(radius)):
            require(
                each > 0 and near * (1 - 1e-9) <= each <= far * (1 + 1e-9),
                f"a radius of {millimetres(each)} is out of reach: the arm covers "
                f"{millimetres(near)} to {millimetres(far)}",
            )
        return radius


def _through(radii: Array, skews: Array, bend: float | None) -> Arm:
    """17 is linear in a cos B, a sin B and d² - a². Solving it gives 5, or 15 and 16."""
    r = radii / radii.max()
    if bend is None:
        columns = [2 * r * np.sin(skews), -2 * r * np.cos(skews)]
    else:
        columns = [2 * r * np.sin(skews - bend)]
    matrix = np.column_stack([*columns, -np.ones(len(r))])
    (*arm, excess), _, rank, _ = np.linalg.lstsq(matrix, -(r**2), rcond=1e-9)
    length = math.hypot(*arm)
    require(bool(rank == matrix.shape[1] and arm[0] > 0 and excess + length**2 > 0), DEGENERATE)
    bend = math.atan2(arm[1], arm[0]) if bend is None else bend
    require(bool((np.cos(skews - bend) > 0).all()), DEGENERATE)
    size, distance = float(radii.max()), math.sqrt(excess + length**2)
    return Arm(arm_length=length * size, pivot_distance=distance * size, bend_angle=bend)


def identify(radii: Sequence[float], skews: Sequence[float], bend: float | None = None) -> Arm:
    """From two points and a known bend, or three. More give the least squares of the skews."""
    from scipy.optimize import least_squares

    r, measured, unknowns = np.array(radii), np.array(skews), 3 if bend is None else 2
    require(len(r) == len(measured), "each radius needs its skew")
    require(len(r) >= unknowns, "give three points, or two and the bend_angle")
    require(bool(np.isfinite([r, measured]).all() and r.min() > 0), DEGENERATE)
    require(
        len(np.unique((r / r.max()).round(9))) >= unknowns,
        f"the points are degenerate: {unknowns} of the radii must differ",
    )
    first = _through(r, measured, bend)
    if len(r) == unknowns:
        return first

    def arm_of(x: Array) -> Arm:
        angle = first.bend_angle if bend is not None else float(x[2])
        return Arm(arm_length=float(x[0]), pivot_distance=float(x[1]), bend_angle=angle)

    def errors(x: Array) -> Array:
        return np.asarray(arm_of(x).skew(r) - measured)

    start = [first.arm_length, first.pivot_distance, first.bend_angle][:unknowns]
    try:
        best = least_squares(errors, start, x_scale="jac")
    except ParameterError:
        raise ParameterError(DEGENERATE) from None
    return arm_of(best.x)

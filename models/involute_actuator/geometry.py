"""Sizes and profile of the rocker arm (sections IV to VI)."""

import math
from dataclasses import dataclass

import numpy as np

from models.contract import Array

WIDEST_DEFLECTION = 2.331122370414423 / 2  # half the root of cos psi + psi sin psi = 1 (11)


@dataclass(frozen=True)
class Rocker:
    evolute_radius: float  # R
    roller_radius: float  # r
    deflection: float  # theta, to each side
    inclination: float = 0.0  # between the two pistons' axes

    @property
    def stroke(self) -> float:
        """L_max, 5a."""
        return 2 * self.evolute_radius * self.deflection

    @property
    def arc_length(self) -> float:
        """s, 21."""
        first = self.roller_radius / self.evolute_radius
        return self.evolute_radius / 2 * ((first + 2 * self.deflection) ** 2 - first**2)

    def contact(self, extension: Array) -> tuple[Array, Array]:
        """rho and delta of the roller's contact, for a piston this far out (14 to 18)."""
        unwound = (extension + self.roller_radius) / self.evolute_radius  # psi
        turned = math.pi / 2 - self.deflection - self.roller_radius / self.evolute_radius  # alpha
        angle = unwound - np.arctan(unwound) + turned + self.inclination / 2
        return self.evolute_radius * np.hypot(1, unwound), angle

    def points(self, extension: Array) -> Array:
        """Rows of X', along the arm's axis of symmetry, and Y' (19, 20)."""
        radius, angle = self.contact(extension)
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])

    def extensions_at(self, heights: Array) -> Array:
        """Where Y' has these values. It rises throughout the stroke."""
        from scipy.optimize import brentq

        def above(extension: float, height: float) -> float:
            return float(self.points(np.array([extension]))[0, 1] - height)

        return np.array([brentq(above, 0, self.stroke, args=(y,), xtol=1e-14) for y in heights])

"""Weights of the fourth-order exponential Runge-Kutta method (Cox and Matthews 2002).

It integrates y' = -decay * y + rest(y) with the first term exact, so a heavily damped variable puts
no limit on the step. Where the decay is zero it is the classical Runge-Kutta method.
"""

from typing import NamedTuple

import numpy as np

from models.contract import Array


class Weights(NamedTuple):
    decay: Array
    half: Array  # what is left of y after half a step
    half_gain: Array
    whole: Array
    first: Array
    middle: Array  # of each of the two middle stages
    last: Array


def weights(decay: Array, step: float) -> Weights:
    """The formulas cancel near zero, so each is averaged over a circle in the complex plane."""
    z = -decay[:, None] * step + np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)

    def mean(values: Array) -> Array:
        return np.ascontiguousarray(step * values.mean(axis=1).real)

    return Weights(
        decay=decay,
        half=np.exp(-decay * step / 2),
        half_gain=mean((np.exp(z / 2) - 1) / z),
        whole=np.exp(-decay * step),
        first=mean((-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3),
        middle=mean(2 * (2 + z + np.exp(z) * (z - 2)) / z**3),
        last=mean((-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3),
    )

"""The fourth-order exponential Runge-Kutta method of Krogstad (2005).

It integrates y' = -decay * y + rest(y) with the first term exact, so a heavily damped variable puts
no limit on the step. Its two middle stages err to opposite sides, so what is coupled to such a
variable stays accurate too. Where the decay is zero it is the classical Runge-Kutta method.
"""

import numpy as np

from models.compiled import inlined
from models.contract import Array

# Rows of the weights. HALF and WHOLE are what is left of y after half a step and a whole one.
DECAY, HALF, HALF_GAIN, HALF_SLOPE, WHOLE, GAIN, SLOPE, FIRST, MIDDLE, LAST = range(10)
# Rows of a step's work space.
POINT, AT_START, TOTAL = range(3)
WORK_ROWS = 3


def weights(decay: Array, step: float) -> Array:
    """The formulas cancel near zero, so each is averaged over a circle in the complex plane."""
    z = -decay[:, None] * step + np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)
    root = np.exp(z / 2)
    growth, square = root * root, z * z

    def mean(values: Array) -> Array:
        return np.asarray(step * values.mean(axis=1).real)

    rows = {
        DECAY: decay,
        HALF: np.exp(-decay * step / 2),
        HALF_GAIN: mean((root - 1) / z),
        HALF_SLOPE: mean((4 * (root - 1) - 2 * z) / square),
        WHOLE: np.exp(-decay * step),
        GAIN: mean((growth - 1) / z),
        SLOPE: mean(2 * (growth - 1 - z) / square),
        FIRST: mean((-4 - z + growth * (4 - 3 * z + square)) / (z * square)),
        MIDDLE: mean(2 * (2 + z + growth * (z - 2)) / (z * square)),
        LAST: mean((-4 - 3 * z - square + growth * (4 - z)) / (z * square)),
    }
    return np.array([rows[row] for row in sorted(rows)])


@inlined
def take_stage(weights: Array, stage: int, state: Array, rates: Array, work: Array) -> None:
    """Take the `rates` at the last stage's point, and put the next point in `work[POINT]`.

    Stage 0 starts from `state`, and stage 3 ends the step there.
    """
    for i in range(len(state)):
        rest = rates[i] + weights[DECAY, i] * (work[POINT, i] if stage else state[i])
        if stage == 0:
            work[POINT, i] = weights[HALF, i] * state[i] + weights[HALF_GAIN, i] * rest
            work[AT_START, i] = rest
            work[TOTAL, i] = weights[WHOLE, i] * state[i] + weights[FIRST, i] * rest
        elif stage == 1:
            work[POINT, i] += weights[HALF_SLOPE, i] * (rest - work[AT_START, i])
            work[TOTAL, i] += weights[MIDDLE, i] * rest
        elif stage == 2:
            work[POINT, i] = weights[WHOLE, i] * state[i] + weights[GAIN, i] * work[AT_START, i]
            work[POINT, i] += weights[SLOPE, i] * (rest - work[AT_START, i])
            work[TOTAL, i] += weights[MIDDLE, i] * rest
        else:
            work[POINT, i] = state[i] = work[TOTAL, i] + weights[LAST, i] * rest

"""How far a prediction is from a measurement."""

import math

import numpy as np

from models.contract import Array

SHIFT_CANDIDATES = 20  # on each side of zero, and again around the best


def _over_range(error: float, measured: Array) -> float:
    span = float(np.ptp(measured))
    return error / span if span > 0 else math.nan


def rms(values: Array) -> float:
    return math.sqrt(float(np.mean(np.square(values))))


def nrmse(measured: Array, predicted: Array) -> float:
    """The RMS error over the measured range. NaN if the measurement never changes."""
    return _over_range(rms(measured - predicted), measured)


def peak_error(measured: Array, predicted: Array) -> float:
    """The largest error over the measured range."""
    return _over_range(float(np.max(np.abs(measured - predicted))), measured)


def delayed(time: Array, values: Array, shift: float) -> Array:
    return np.interp(time - shift, time, values) if shift else values


def best_shift(time: Array, measured: Array, predicted: Array, bound: float) -> float:
    """The delay of the prediction, within `bound` either way, that gives the least RMS error."""
    best, reach = 0.0, bound
    for _ in range(2 if bound > 0 else 0):
        shifts = np.clip(best + np.linspace(-reach, reach, 2 * SHIFT_CANDIDATES + 1), -bound, bound)
        errors = {float(s): rms(measured - delayed(time, predicted, s)) for s in shifts}
        best = min(errors, key=lambda shift: (errors[shift], abs(shift)))
        reach /= SHIFT_CANDIDATES
    return best

"""How far a prediction is from a measurement."""

import math

import numpy as np

from models.contract import Array

QUIET = 0.01
FEWEST_FOR_NOISE = 100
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


def sprague_geers(measured: Array, predicted: Array) -> tuple[float, float]:
    """The errors of magnitude and of phase (Sprague and Geers 2004). Both are zero for a match."""
    own, other, shared = (
        float(a @ b) for a, b in ((measured,) * 2, (predicted,) * 2, (measured, predicted))
    )
    if not own * other > 0:
        return math.nan, math.nan
    cosine = min(max(shared / math.sqrt(own * other), -1.0), 1.0)
    return math.sqrt(other / own) - 1, math.acos(cosine) / math.pi


def band_errors(time: Array, measured: Array, predicted: Array) -> list[tuple[float, float, float]]:
    """Each octave's ends in Hz, and the prediction's level there over the measurement's, in dB.

    Octaves that hold less than 1% of either signal's power are left out.
    """
    even = np.linspace(time[0], time[-1], len(time))
    window = np.minimum(
        np.minimum(np.arange(len(time)), np.arange(len(time))[::-1]) * 20 / len(time), 1
    )
    spectra = []
    for values in (measured, predicted):
        resampled = np.interp(even, time, values)
        spectra.append(np.abs(np.fft.rfft((resampled - resampled.mean()) * window)) ** 2)
    bands, line, first = [], (len(time) - 1) / len(time) / float(np.ptp(time) or 1), 1
    while first < len(spectra[0]):
        powers = [float(power[first : 2 * first].sum()) for power in spectra]
        if all(powers) and any(
            p > QUIET * s[1:].sum() for p, s in zip(powers, spectra, strict=True)
        ):
            level = 10 * math.log10(powers[1] / powers[0])
            bands.append(((first - 0.5) * line, (2 * first - 0.5) * line, level))
        first *= 2
    return bands


def noise_level(values: Array) -> float:
    """The standard deviation of white noise on a smooth signal, from its fourth differences."""
    if len(values) < FEWEST_FOR_NOISE:
        return 0.0
    return float(np.median(np.abs(np.diff(values, 4)))) / 0.6745 / math.sqrt(70)

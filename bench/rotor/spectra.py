"""Spectra."""

import math

import numpy as np

from bench.errors import InputError
from bench.rotor.sampling import sample_interval
from bench.rotor.tachometer import FEWEST_TURNS, Rotation
from bench.trace import Trace
from models.contract import Array

SEARCH = 0.03  # around a nominal speed


def spectrum(trace: Trace, padding: int = 1) -> tuple[Array, Array]:
    """Frequencies in Hz and peak amplitudes, under a Hann window. Padding gives finer lines."""
    interval, window = sample_interval(trace), np.hanning(len(trace.values))
    count = padding * len(window)
    lines = np.fft.rfft((trace.values - trace.values.mean()) * window, count)
    return np.fft.rfftfreq(count, interval), 2 * np.abs(lines) / window.sum()


def steady_rotation(trace: Trace, nominal_speed: float) -> Rotation:
    """Turns at the strongest line near a nominal speed, with no tachometer and so no phase."""
    frequency, amplitude = spectrum(trace, padding=8)
    nominal, start, end = nominal_speed / math.tau, trace.time[0], trace.time[-1]
    if (turns := nominal * (end - start)) < max(FEWEST_TURNS, 1 / SEARCH):
        raise InputError(f"the record is too short to find the speed: it holds {turns:.0f} turns")
    near = np.flatnonzero(np.abs(frequency / nominal - 1) <= SEARCH)
    if not len(near):
        raise InputError(f"the sample rate is too low for {60 * nominal:.0f} rpm")
    return Rotation(np.arange(start, end, 1 / frequency[near[amplitude[near].argmax()]]))

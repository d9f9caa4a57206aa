"""The model parameters that fit a measurement best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.analysis.experiment import Experiment
from bench.errors import InputError, unknown
from bench.parameters import build, fields_of
from models.contract import Array

REACH = 10.0  # a parameter may end this many times above or below its start


@dataclass(frozen=True)
class Estimate:
    value: float
    unit: str


def fit(
    experiment: Experiment, values: Mapping[str, Any], free: Sequence[str]
) -> dict[str, Estimate]:
    """Least squares from `values`, with each output's error over its measured range."""
    from scipy.optimize import least_squares

    holder = experiment.model.parameters
    declared, nominal = fields_of(holder), build(holder, values)
    for name in free:
        if name not in declared:
            raise unknown("parameter", name, declared)
        if declared[name].kind is not float or not getattr(nominal, name) > 0:
            raise InputError(f"{name} cannot be fitted: it must start from a positive number")
    if problem := experiment.problems(experiment.outputs):
        raise InputError(f"nothing can be fitted to {problem}")
    start = np.array([getattr(nominal, name) for name in free])

    def residuals(factors: Array) -> Array:
        trial = dict(zip(free, (start * factors).tolist(), strict=True))
        predicted = experiment.predict(build(holder, {**values, **trial}))
        return np.concatenate(
            [
                (trace.values - predicted[name]) / (np.ptp(trace.values) or 1.0)
                for name, trace in experiment.outputs.items()
            ]
        )

    ones = np.ones(len(free))
    best = least_squares(residuals, ones, bounds=(1 / REACH, REACH), diff_step=1e-3 * ones)
    return {
        name: Estimate(float(value), declared[name].unit)
        for name, value in zip(free, start * best.x, strict=True)
    }

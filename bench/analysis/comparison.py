"""A measurement against the model's prediction for the same commands."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from bench.analysis import metrics
from bench.analysis.check import Check
from bench.analysis.experiment import Experiment
from bench.errors import located, unknown
from bench.store.recorder import Recorder
from bench.units.display import SHARE
from bench.units.parsing import Value, tolerance
from models.contract import Array, Model

DEFAULT_NRMSE = 0.10  # the agreement that Fahim (1977) reports
DEFAULT_PEAK = 0.30
FEWEST_SAMPLES = 3


@dataclass(frozen=True)
class Limits:
    """`nrmse` and `peak` are shares of the measured range, for each output that is judged."""

    nrmse: Mapping[str, float]
    peak: Mapping[str, float]
    max_shift: float = 0.0
    features: Mapping[str, Value] = field(default_factory=dict)

    def needs(self, model: Model[Any]) -> list[str]:
        """The outputs that have to be measured."""
        for name in self.features:
            if name not in model.features:
                raise unknown("feature", name, model.features)
        return [*self.nrmse, *(need for f in self.features for need in model.features[f].needs)]


@dataclass(frozen=True)
class ChannelResult:
    """`shift` is how much later the measurement is than the prediction. `band` is a half-width."""

    column: str
    unit: str
    n: int
    passed: bool
    nrmse: float
    peak_error: float
    rms_error: float
    shift: float
    band: float
    problem: str


@dataclass(frozen=True)
class Comparison:
    limits: Limits
    channels: Mapping[str, ChannelResult]
    curves: Mapping[str, tuple[Array, Array, Array]]  # time, measured, and predicted with the shift
    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def record(self, recorder: Recorder, number: int, step: str, **about: Any) -> None:
        for name, (time, measured, predicted) in self.curves.items():
            columns = {"measured": measured, "predicted": predicted}
            recorder.table(f"comparisons/{number}/{name}", self.channels[name].unit, time, columns)
        recorder.add(
            "comparison",
            number=number,
            step=step,
            passed=self.passed,
            limits=asdict(self.limits),
            channels={name: asdict(channel) for name, channel in self.channels.items()},
            **about,
        )
        for check in self.checks:
            recorder.add("check", step=step, **check.entry())


def compare(experiment: Experiment, parameters: Any, limits: Limits) -> Comparison:
    predicted = experiment.predict(parameters)
    channels, curves, checks = {}, {}, []
    for name in limits.nrmse:
        channels[name], curves[name], both = _judge(experiment, name, predicted[name], limits)
        checks += both
    for name, within in limits.features.items():
        checks.append(_feature(experiment, parameters, name, predicted, within))
    return Comparison(limits, channels, curves, tuple(checks))


def _judge(
    experiment: Experiment, name: str, prediction: Array, limits: Limits
) -> tuple[ChannelResult, tuple[Array, Array, Array], list[Check]]:
    trace, problem = experiment.outputs[name], experiment.problems([name])
    known = np.isfinite(trace.values)
    time, measured, predicted = trace.time[known], trace.values[known], prediction[known]
    shift, nrmse, peak, error, span = 0.0, math.nan, math.nan, math.nan, math.nan
    if len(time) < FEWEST_SAMPLES:
        problem = problem or f"{experiment.columns[name]}: fewer than {FEWEST_SAMPLES} samples"
    else:
        shift = metrics.best_shift(time, measured, predicted, limits.max_shift)
        predicted = metrics.delayed(time, predicted, shift)
        nrmse, peak = metrics.nrmse(measured, predicted), metrics.peak_error(measured, predicted)
        error, span = metrics.rms(measured - predicted), float(np.ptp(measured))
        if span == 0:
            problem = problem or f"{experiment.columns[name]} never changes"
    checks = [
        Check(f"{name} NRMSE", nrmse, SHARE, high=limits.nrmse[name], problem=problem),
        Check(f"{name} peak error", peak, SHARE, high=limits.peak[name], problem=problem),
    ]
    result = ChannelResult(
        column=experiment.columns[name],
        unit=trace.unit,
        n=len(time),
        passed=all(check.passed for check in checks),
        nrmse=nrmse,
        peak_error=peak,
        rms_error=error,
        shift=shift,
        band=limits.peak[name] * span,
        problem=problem,
    )
    return result, (time, measured, predicted), checks


def _feature(
    experiment: Experiment,
    parameters: Any,
    name: str,
    predicted: Mapping[str, Array],
    within: Value,
) -> Check:
    """Features are taken before any shift, so alignment cannot hide a late step."""
    feature, label = experiment.model.features[name], name.replace("_", " ")
    if problem := experiment.problems(feature.needs):
        return Check(label, math.nan, feature.unit, problem=problem)
    time = experiment.outputs[feature.needs[0]].time

    def extract(outputs: Mapping[str, Array]) -> float:
        signals = {
            n: np.interp(time, experiment.outputs[n].time, outputs[n]) for n in feature.needs
        }
        return feature.extract(parameters, time, {**experiment.inputs_at(time), **signals})

    measured = extract({n: experiment.outputs[n].values for n in feature.needs})
    expected = extract(predicted)
    if math.isnan(expected):
        return Check(label, measured, feature.unit, problem=f"the prediction has no {label}")
    with located(name):
        width = tolerance(within, feature.unit, expected)
    problem = f"the measurement has no {label}" if math.isnan(measured) else ""
    return Check(
        label, measured, feature.unit, expected - width, expected + width, expected, problem
    )

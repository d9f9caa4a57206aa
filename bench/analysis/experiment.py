"""Measured traces, paired with a model's inputs and outputs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.errors import InputError, located, unknown
from bench.rig.rig import command_channel
from bench.trace import Trace
from bench.units.parsing import conversion, si_unit
from models.contract import ANY_UNIT, Array, Model
from models.sampling import held

LONGEST_WAIT = 100.0  # before the first sample, in lengths of the record


@dataclass(frozen=True)
class Experiment:
    """Traces in the model's units, under the model's names. Time zero is the model's start."""

    model: Model[Any]
    inputs: Mapping[str, Trace]
    outputs: Mapping[str, Trace]
    columns: Mapping[str, str]  # the channel behind each name

    def problems(self, outputs: Iterable[str]) -> str:
        """What is wrong with these outputs, or with any input."""
        traces = {**self.inputs, **{name: self.outputs[name] for name in outputs}}
        return "; ".join(
            f"{self.columns[name]}: {problem}"
            for name, trace in traces.items()
            for problem in trace.problems()
        )

    def inputs_at(self, time: Array) -> dict[str, Array]:
        inputs = {}
        for name, trace in self.inputs.items():
            known = np.isfinite(trace.values)
            if known.any():
                points = trace.time[known], trace.values[known]
                smooth = name in self.model.smooth and self.columns[name] != command_channel(name)
                inputs[name] = np.interp(time, *points) if smooth else held(*points, time)
        return inputs

    def predict(self, parameters: Any) -> dict[str, Array]:
        """Each measured output as the model has it, at the times of its samples."""
        traces = [*self.inputs.values(), *self.outputs.values()]
        time = np.unique(np.concatenate([np.zeros(1), *(trace.time for trace in traces)]))
        if time[1:2].sum() > LONGEST_WAIT * max(np.ptp(time[1:]) if len(time) > 1 else 0.0, 1.0):
            raise InputError(f"the data starts {time[1]:.6g} s after the model does; give --zero")
        try:
            simulated = self.model.simulate(parameters, time, self.inputs_at(time))
        except ValueError as error:
            raise InputError(str(error)) from error
        predicted = {}
        for name, trace in self.outputs.items():
            values = simulated[name][np.searchsorted(time, trace.time)]
            predicted[name] = values - values[:1] if name in self.model.relative else values
        return predicted


def make_experiment(
    model: Model[Any],
    traces: Mapping[str, Trace],
    outputs: Iterable[str],
    columns: Mapping[str, str] | None = None,
) -> Experiment:
    """A name reads the channel that `columns` gives it, or else the channel of the same name.

    An input that is not measured reads its recorded commands, if there are any.
    """
    found = dict(columns or {})
    for name in model.inputs:
        for channel in (name, command_channel(name)):
            if channel in traces:
                found.setdefault(name, channel)
    wanted = list(dict.fromkeys(outputs))
    for name in wanted:
        if name not in model.outputs:
            raise unknown("model output", name, model.outputs)
        found.setdefault(name, name)

    def in_model_units(name: str, unit: str) -> Trace:
        if found[name] not in traces:
            raise unknown("channel", found[name], traces)
        trace = traces[found[name]]
        with located(found[name]):
            if unit == ANY_UNIT:
                unit = si_unit(trace.unit)
            if unit and not trace.unit:
                raise InputError("it has no unit; give one in its heading, or by --unit or --scale")
            values = conversion(trace.unit, unit)(trace.values)
        if name in model.relative:
            values = values - values[:1]
        return replace(trace, values=values, unit=unit)

    return Experiment(
        model,
        {name: in_model_units(name, unit) for name, unit in model.inputs.items() if name in found},
        {name: in_model_units(name, model.outputs[name]) for name in wanted},
        found,
    )

"""Making a model from parameters and a way to advance it."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bench.parameters import REQUIRED, Parameter
from models.contract import Advance, Array, Model, Prediction, Signals, parameter

DURATION = Parameter("duration", float, 1.0, "s", "of `bench predict`", above=0)


def _holder(declared: Mapping[str, Parameter]) -> type:
    fields = []
    for name, each in declared.items():
        default = dataclasses.MISSING if each.default is REQUIRED else each.default
        limits: dict[str, Any] = {"low": each.low, "high": each.high, "above": each.above}
        fields.append((name, each.kind, parameter(default, each.unit, each.help, **limits)))
    return dataclasses.make_dataclass("Parameters", fields, frozen=True, kw_only=True)


def assemble(
    summary: str,
    declared: Mapping[str, Parameter],
    inputs: Mapping[str, str],
    outputs: Mapping[str, str],
    start: Callable[[Any], Advance],
    scatter: Callable[[Any], Mapping[str, float]] = lambda parameters: {},
) -> Model[Any]:
    """Each input is also a parameter: the constant that it takes when it is not recorded."""
    constants = {
        name: Parameter(name, float, 0.0, unit, "unless it is recorded")
        for name, unit in inputs.items()
    }

    def simulate(parameters: Any, time: Array, given: Signals) -> Signals:
        later = np.maximum(time, 0.0)
        held = {}
        for name in inputs:
            values = given.get(name, np.full(len(time), getattr(parameters, name)))
            held[name] = np.append(values[:1], values[:-1])  # what held up to each time
        return start(parameters)(later, held)

    def predict(parameters: Any) -> Prediction:
        traces = simulate(parameters, np.linspace(0, parameters.duration, 1001), {})
        figures: dict[str, Any] = {"final": lambda x: x[-1], "lowest": np.min, "highest": np.max}
        return Prediction(
            {
                f"{word}_{name}": (float(figure(traces[name])), unit)
                for name, unit in outputs.items()
                for word, figure in figures.items()
            }
        )

    holder = _holder({"duration": DURATION, **constants, **declared})
    return Model(summary, holder, inputs, outputs, simulate, predict, scatter=scatter, start=start)

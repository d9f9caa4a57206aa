"""The actuator as the bench sees it."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np

from models.contract import Array, Model, Prediction, Signals, in_proportion
from models.involute_actuator.actuator import Actuator
from models.involute_actuator.integration import INPUTS, OUTPUTS
from models.involute_actuator.linear import closed_loop, top_speed
from models.involute_actuator.parameters import SCATTER, ActuatorParameters
from models.sampling import constant, joined, sample

INTERVAL = 1e-4  # s
REFERENCE = "angle_reference"


class _Servo:
    """The actuator under a sampled proportional loop, which takes the place of `valve`."""

    def __init__(self, actuator: Actuator, parameters: ActuatorParameters) -> None:
        self._actuator, self._gain = actuator, parameters.gain
        self._period = max(round(1 / (parameters.loop_rate * INTERVAL)), 1)
        self._under_way = deque([0.0] * round(parameters.loop_delay / INTERVAL))
        self._ticks, self._current = 0, 0.0

    def advance(self, inputs: Signals) -> Signals:
        count, blocks = len(inputs[REFERENCE]), []
        first = -self._ticks % self._period
        for start, end in itertools.pairwise(
            sorted({0, *range(first, count, self._period), count})
        ):
            if (self._ticks + start) % self._period == 0:
                self._current = self._gain * (inputs[REFERENCE][start] - self._actuator.angle)
            self._under_way.extend([self._current] * (end - start))
            valve = np.array([self._under_way.popleft() for _ in range(start, end)])
            part = {name: values[start:end] for name, values in inputs.items()}
            blocks.append(self._actuator.advance({**part, "valve": valve}))
        self._ticks += count
        return joined(blocks)


def _in_blocks(parameters: ActuatorParameters, time: Array, inputs: Signals) -> Iterator[Signals]:
    """With a `gain` it starts at its first reference, and without one in the middle."""
    levels = {"valve": 0.0, REFERENCE: 0.0, **vars(parameters)}
    given = {n: inputs.get(n, constant(time, levels[n])) for n in (*INPUTS, REFERENCE)}
    start = float(given[REFERENCE][0]) if parameters.gain else 0.0
    actuator = Actuator(
        parameters, INTERVAL, (parameters.supply + parameters.back_pressure) / 2, start
    )
    first = dict.fromkeys(OUTPUTS, 0.0)
    first |= {"angle": actuator.angle, "stroke": actuator.angle * parameters.evolute_radius}
    advance = _Servo(actuator, parameters).advance if parameters.gain else actuator.advance
    return sample(advance, INTERVAL, first, time, given)


def simulate(parameters: ActuatorParameters, time: Array, inputs: Signals) -> Signals:
    return joined(_in_blocks(parameters, time, inputs))


def predict(actuator: ActuatorParameters) -> Prediction:
    results = {
        "stall_torque": (actuator.pressure * actuator.displacement, "N*m"),
        "top_speed": (top_speed(actuator), "rad/s"),
        "stroke": (2 * actuator.evolute_radius * actuator.deflection, "m"),
        "natural_frequency": (actuator.natural_frequency / math.tau, "Hz"),
    }
    if not actuator.gain:
        return Prediction(results, ("give a gain for the loop's bandwidth and margins",))
    response = closed_loop(actuator, np.geomspace(0.01, actuator.loop_rate / 2, 4000))
    results["bandwidth"] = (response.bandwidth, "Hz")
    results["phase_margin"] = (response.phase_margin, "rad")
    results["gain_margin"] = (10 ** (response.gain_margin / 20), "")
    notes = ("the loop is unstable",) if response.gain_margin < 0 else ()
    return Prediction({k: v for k, v in results.items() if math.isfinite(v[0])}, notes)


MODEL = Model(
    summary="The involute cam actuator of Schwerdtfeger (1958), with a servo valve and its loop",
    parameters=ActuatorParameters,
    inputs={**INPUTS, REFERENCE: "rad"},
    outputs=OUTPUTS,
    simulate=simulate,
    in_blocks=_in_blocks,
    predict=predict,
    scatter=partial(in_proportion, SCATTER),
)

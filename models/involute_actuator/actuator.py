"""An actuator with a state, advanced in blocks."""

import math

import numpy as np

from models.contract import Array, ParameterError, Signals
from models.involute_actuator import integration
from models.involute_actuator.integration import INPUTS, LAMINAR, OUTPUTS, Machine, integrate
from models.involute_actuator.parameters import ActuatorParameters

LONGEST_STEP, SHORTEST_STEP = 1e-5, 1e-8  # s


def _machine(actuator: ActuatorParameters) -> Machine:
    derived = {
        "piston_area": actuator.displacement / actuator.evolute_radius,
        "orifice": actuator.orifice,
        "valve_frequency": math.tau * actuator.valve_frequency,
        "null_conductance": actuator.null_flow / actuator.pressure,
        "leak_conductance": actuator.leakage / actuator.pressure,
    }
    values = {**vars(actuator), **derived}
    return Machine(*(float(values[name]) for name in Machine._fields))


class Actuator:
    """It starts at rest at `angle`, with both sides at `pressure`."""

    def __init__(
        self, parameters: ActuatorParameters, interval: float, pressure: float, angle: float = 0.0
    ) -> None:
        self._machine = machine = _machine(parameters)
        conductance = machine.orifice / math.sqrt(LAMINAR) + 2 * machine.leak_conductance
        longest = min(
            LONGEST_STEP,
            machine.dead_volume / (machine.bulk_modulus * conductance),
            0.02 / max(parameters.natural_frequency, machine.valve_frequency),
            0.1 * machine.inertia / (machine.damping or 1e-30),
        )
        if longest < SHORTEST_STEP:
            raise ParameterError("the dead volume or the inertia is too small to be simulated")
        self._steps = math.ceil(interval / longest - 1e-9)
        self._step = interval / self._steps
        self._state = np.zeros(integration.STATE_SIZE)
        self._state[[integration.FIRST, integration.SECOND]] = pressure
        reach = machine.deflection
        self._state[[integration.ARM, integration.SHAFT]] = min(max(angle, -reach), reach)

    @property
    def angle(self) -> float:
        return float(self._state[integration.SHAFT])

    def advance(self, inputs: Signals) -> dict[str, Array]:
        """Take one value of every input per interval, and return the outputs at the end of each."""
        columns = np.array([inputs[name] for name in INPUTS], dtype=float)
        outputs = np.empty((len(OUTPUTS), columns.shape[1]))
        integrate(self._machine, self._state, self._step, self._steps, columns, outputs)
        return dict(zip(OUTPUTS, outputs, strict=True))

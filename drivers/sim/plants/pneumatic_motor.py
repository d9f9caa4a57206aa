"""The motor on its stand: a regulator, a dump valve, an electric brake and the transducers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drivers.sim.lag import Lag
from drivers.sim.plant import Fault, PlantKind, scattered
from models.contract import Array
from models.customary import LBF
from models.pneumatic_motor.integration import INPUTS, OUTPUTS
from models.pneumatic_motor.motor import Motor
from models.pneumatic_motor.parameters import SCATTER, MotorParameters

# Assumed: the stand's time constants in s.
REGULATOR_LAG = 0.08
DUMP_VALVE_LAG = 0.02
BRAKE_LAG = 0.03

FAULTS = {
    "leak": Fault("a hole in each rotary junction", 1e-6, "m^2", high=2e-5),
    "sticky-valve": Fault("the valves take this much longer to open and close", 0.008, "s"),
    "worn-cam": Fault("the teeth are this much lower", 0.001, "m", high=0.004),
    "low-supply": Fault("the regulator delivers this share less than its set-point", 0.15, high=1),
    "brake-drag": Fault("this much more force on the brake", 1.5 * LBF, "N"),
    "sensor-gain": Fault("the torque transducer reads this share high", 0.2, low=-1),
    "sensor-stuck": Fault("the pressure transducer freezes this long after the start", 0.0, "s"),
}


class MotorPlant:
    interval = 1e-4

    def __init__(
        self, nominal: MotorParameters, faults: Mapping[str, float], random: np.random.Generator
    ) -> None:
        true = scattered(nominal, SCATTER, random)
        true = replace(
            true,
            leak_area=true.leak_area + faults.get("leak", 0.0),
            valve_time=true.valve_time + faults.get("sticky-valve", 0.0),
            dedendum_radius=true.dedendum_radius + faults.get("worn-cam", 0.0),
        )
        self._motor = Motor(true, self.interval)
        self._faults = faults
        self._regulator, self._dump_valve = Lag(REGULATOR_LAG), Lag(DUMP_VALVE_LAG)
        self._brake = Lag(BRAKE_LAG)
        self._time = self._frozen_pressure = 0.0

    def advance(self, count: int, inputs: Mapping[str, Array]) -> Mapping[str, Array]:
        times = np.arange(1, count + 1) * self.interval
        delivered = np.maximum(inputs["supply"], 0.0) * (1 - self._faults.get("low-supply", 0.0))
        regulated = self._regulator.follow(delivered, self.interval)
        admitted = self._dump_valve.follow(inputs["air"], self.interval)
        brake_force = self._brake.follow(np.maximum(inputs["brake_force"], 0.0), self.interval)
        outputs = self._motor.advance(
            {
                **inputs,
                "supply": regulated * admitted,
                "brake_force": brake_force + self._faults.get("brake-drag", 0.0),
            }
        )
        outputs["torque"] *= 1 + self._faults.get("sensor-gain", 0.0)
        if "sensor-stuck" in self._faults:
            live = int(np.searchsorted(self._time + times, self._faults["sensor-stuck"]))
            if live:
                self._frozen_pressure = outputs["pressure"][live - 1]
            outputs["pressure"][live:] = self._frozen_pressure
        self._time += times[-1]
        return {**outputs, "supply_pressure": regulated}

    def operate(self, action: str, values: Mapping[str, float]) -> None:
        if action == "clamp":
            step = self._motor.parameters.step_angle
            # The shaft is turned the shortest way to that place on a tooth.
            teeth = round((self._motor.outputs()["angle"] - values["angle"]) / (2 * step))
            self._motor.clamp(values["angle"] + 2 * step * teeth)
        elif action == "release":
            self._motor.release()
        else:
            raise KeyError(action)


PLANT = PlantKind(
    build=MotorPlant,
    inputs={**INPUTS, "air": ""},
    outputs={**OUTPUTS, "supply_pressure": "Pa gauge"},
    faults=FAULTS,
)

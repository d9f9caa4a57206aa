"""What a motor's run says about its faults. The evidence is the supply and the first steps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench import InputError, StoredRun, Trace
from bench.analysis.diagnosis import Evidence, Hypothesis
from models.contract import Array
from models.customary import INCH, LBF, PSI
from models.pneumatic_motor.features import crossing
from models.pneumatic_motor.model import MODEL
from models.pneumatic_motor.parameters import MotorParameters

MOST_STEPS = 2
PRESSURE_TIMES = np.array([8, 12, 16, 20, 25, 30, 40, 50, 60, 75, 95]) * 1e-3  # after the command
ANGLE_SHARES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])  # of a step
LONGEST = 0.1  # s
# Assumed standard deviations of what is left when scatter and the sensors' errors are taken out.
PRESSURE_NOISE, TIME_NOISE, TORQUE_NOISE = 0.25 * PSI, 1e-4, 0.4 * LBF * INCH


@dataclass(frozen=True)
class _Rig:
    """The motor and what may be wrong around it."""

    motor: MotorParameters
    supply_share: float = 1.0
    extra_brake: float = 0.0
    torque_gain: float = 1.0
    pressure_gain: float = 1.0
    delay: float = 0.0

    def changed(self, name: str, by: float) -> "_Rig":
        if hasattr(self, name):
            return replace(self, **{name: getattr(self, name) + by})
        return replace(self, motor=replace(self.motor, **{name: getattr(self.motor, name) + by}))


FAULTS = {  # the unit, the range of sizes, and what a size is added to, with its sign
    "leak": ("m^2", 0.0, 4e-6, "leak_area", 1),
    "sticky-valve": ("s", 0.0, 0.04, "valve_time", 1),
    "worn-cam": ("m", 0.0, 0.0025, "dedendum_radius", 1),
    "low-supply": ("share", 0.0, 0.8, "supply_share", -1),
    "brake-drag": ("N", 0.0, 12 * LBF, "extra_brake", 1),
    "sensor-gain": ("share", -1.0, 1.0, "torque_gain", 1),
}
SENSOR_ERRORS = {"supply_share": 0.002, "torque_gain": 0.005, "pressure_gain": 0.005, "delay": 1e-4}


def _features(motor: MotorParameters, time: Array, signals: Mapping[str, Array]) -> Array:
    """Of one step, timed from its command: pressures, times to turn, and torques."""
    pressures = [signals["pressure"][abs(time - at) <= 1e-3].mean() for at in PRESSURE_TIMES]
    angle = signals["angle"] - signals["angle"][0]
    times = np.array([crossing(time, angle, share * motor.step_angle) for share in ANGLE_SHARES])
    times = np.nan_to_num(times, nan=LONGEST).clip(max=LONGEST)
    torque = signals["torque"]
    driving = np.interp(np.linspace(times[0], times[-1], 200), time, torque)
    return np.array([*pressures, *times, driving.mean(), torque.min() / 3])


def _steps(run: StoredRun, motor: MotorParameters) -> list[tuple[float, float, float, Array]]:
    """Of each single step: the commanded supply and brake, the first torque, the features."""
    found = []
    for capture in run.summary["captures"]:
        names = ("valve_a", "pressure", "torque", "angle", "supply_command", "brake_force_command")
        traces = {
            name: run.between(name, capture["start"], capture["end"])
            for name in names
            if name in run
        }
        if (
            len(traces) < len(names)
            or traces["valve_a"].values[:1].sum()
            or any(t.problems() for t in traces.values())
        ):
            continue
        command = crossing(traces["valve_a"].time, traces["valve_a"].values, 0.5)
        if command + PRESSURE_TIMES[-1] < capture["end"]:
            time = np.arange(0, LONGEST, 1e-4)
            signals = {
                name: np.interp(command + time, t.time, t.values) for name, t in traces.items()
            }
            commanded = signals["supply_command"][0], signals["brake_force_command"][0]
            wound = float(signals["torque"][time < 0.005].mean())
            found.append((*commanded, wound, _features(motor, time, signals)))
    return found[:MOST_STEPS]


def _supply(run: StoredRun) -> tuple[float, float] | None:
    """The highest set-point that was held for a second, and what was read at the end of that."""
    if "supply_command" not in run or "supply_pressure" not in run:
        return None
    command, read = run["supply_command"], run["supply_pressure"]
    ends = np.append(command.time[1:], run.summary["duration"])
    held = np.where(ends - command.time > 1.0, command.values, 0.0)
    if held.max(initial=0) <= 0:
        return None
    end = ends[held.argmax()]
    return float(held.max()), float(np.median(read.values[read.time < end][-2:]))


def _frozen_since(pressure: Trace, valve: Trace) -> float | None:
    """When the pressure last moved, if the valve has opened since."""
    level = np.median(pressure.values[-200:])
    moved = pressure.time[abs(pressure.values - level) > 2 * PSI].max(initial=0.0)
    later = valve.between(moved + 0.01)
    switched = later.time[1:][np.diff(later.values) != 0]
    is_frozen = len(switched) and switched[0] < pressure.time[-1] - 0.05
    return float(moved) if is_frozen else None


def evidence(run: StoredRun, values: Mapping[str, Any]) -> Evidence:
    nominal = MotorParameters(**values)
    healthy = _Rig(replace(nominal, start_angle=nominal.backlash / 2))
    steps, supply = _steps(run, nominal), _supply(run)
    time = np.arange(0, LONGEST, 1e-4)
    if not steps and (supply is None or supply[1] > 0.97 * supply[0]):
        raise InputError("it holds no single step from rest; diagnose a run of motor-step")

    def predict(rig: _Rig) -> Array:
        parts = [[supply[0] * rig.supply_share]] if supply else []
        for pressure, brake, wound, _ in steps:
            motor = replace(
                rig.motor,
                supply=pressure * rig.supply_share,
                brake_force=brake + rig.extra_brake,
                start_torque=wound / max(rig.torque_gain, 0.1),
            )
            signals = dict(MODEL.simulate(motor, time, {}))
            signals["torque"] = signals["torque"] * rig.torque_gain
            signals["pressure"] = signals["pressure"] * rig.pressure_gain
            parts.append(_features(motor, time + rig.delay, signals).tolist())
        return np.concatenate(parts)

    def faulty(name: str, size: float) -> _Rig:
        return healthy.changed(FAULTS[name][3], FAULTS[name][4] * size)

    def covariance(hypothesis: Hypothesis | None, size: float) -> Array:
        rig = faulty(hypothesis.name, size) if hypothesis else healthy
        base, deviations = predict(rig), {**MODEL.scatter(nominal), **SENSOR_ERRORS}
        effects = np.array(
            [predict(rig.changed(name, by)) - base for name, by in deviations.items()]
        )
        each = (
            [PRESSURE_NOISE] * len(PRESSURE_TIMES)
            + [TIME_NOISE] * len(ANGLE_SHARES)
            + [TORQUE_NOISE] * 2
        )
        noise = [PRESSURE_NOISE] * bool(supply) + each * len(steps)
        return np.asarray(effects.T @ effects + np.diag(np.square(noise)))

    def predictor(name: str) -> Callable[[float], Array]:
        return lambda size: predict(faulty(name, size))

    observed = np.concatenate([supply[1:] if supply else [], *(step[-1] for step in steps)])
    hypotheses = [Hypothesis(name, *about[:3], predictor(name)) for name, about in FAULTS.items()]
    frozen = _frozen_since(run["pressure"], run["valve_a"]) if steps else None
    certain = {} if frozen is None else {"sensor-stuck": (frozen, "s")}
    return Evidence(observed, predict(healthy), covariance, hypotheses, certain)

"""The compiled models beside SciPy's integrators, on the same equations run as plain Python.

SciPy's side is this file in another process, with compilation off. It is given the quickest method
and tolerance whose error is at most three times ours, against our result at a tenth of the step.
"""

import json
import math
import os
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import integrate

from benchmarks.timing import Row, best_of, call
from models.ball_balancer import equations
from models.ball_balancer.balancer import Balancer
from models.ball_balancer.parameters import BalancerParameters
from models.pneumatic_motor import air, cam, mechanics
from models.pneumatic_motor.motor import Motor
from models.pneumatic_motor.parameters import MotorParameters

INTERVAL = 1e-4  # s
STEPS, STEP_TIME, BRAKE = 2, 0.2, 9.0
RUN_UP, TOP_SPEED = 0.5, 600.0
METHODS = ("LSODA", "RK45", "DOP853", "BDF")
LONGEST = 6.0  # s that one attempt may take


def our_motor(fineness: float = 1) -> np.ndarray:
    parameters = MotorParameters(time_step=MotorParameters.time_step / fineness)
    second = np.arange(round(STEPS * STEP_TIME / INTERVAL)) // round(STEP_TIME / INTERVAL) % 2
    levels = {"supply": parameters.supply + 0 * second, "brake_force": BRAKE + 0 * second}
    inputs = {"valve_a": 1 - second, "valve_b": second, **levels}
    return Motor(parameters, INTERVAL).advance(inputs)["torque"]


def our_balancer(fineness: float = 1) -> np.ndarray:
    speeds = np.linspace(0, TOP_SPEED, round(RUN_UP / INTERVAL) + 1)[1:]
    parameters = BalancerParameters(time_step=INTERVAL / fineness)
    return Balancer(parameters, INTERVAL).advance({"speed": speeds})["y"]


def their_motor(method: str, tolerance: float, deadline: float) -> np.ndarray:
    """The solvers behind solve_ivp, restarted wherever something sticks, slips or touches."""
    parameters, motor = MotorParameters(), Motor(MotorParameters(), INTERVAL)
    machine, path, state, modes = motor._machine, motor._path, motor._state.tolist(), [0] * 6
    scale = [*[1e5] * 4, *[1e-5] * 4, 1e-3, 1e-3] * 2 + [0.01, 10, 0.01, 10]
    times, torques = np.arange(1, round(STEPS * STEP_TIME / INTERVAL) + 1) * INTERVAL, []

    def rates(t, y):
        y, found = y.tolist(), [0.0] * len(y)
        mechanics.motion_rates(machine, y, found, modes, BRAKE)
        travel = min((t - step * STEP_TIME) / parameters.valve_time, 1.0)
        for side, at in enumerate((0, air.SIDE)):
            is_on, extension = side == step % 2, at + air.EXTENSION
            valve = (travel if is_on else (1 - travel) * (step > 0), not is_on)
            volume = mechanics.cylinder_volume(machine, y[extension])
            swept = machine.piston_area * found[extension]
            air.air_rates(path, y, found, at, parameters.supply, *valve, volume, swept)
        return found

    def has_changed(y):
        y, later = y.tolist(), list(modes)
        mechanics.enforce_modes(machine, y, modes, *lock)
        return mechanics.choose_modes(machine, y, later, BRAKE) != lock or later != modes

    t, options = 0.0, {"rtol": tolerance, "atol": tolerance * np.array(scale)}
    for step in range(STEPS):
        while t < (end := (step + 1) * STEP_TIME):
            lock = mechanics.choose_modes(machine, state, modes, BRAKE)
            solver, changed = getattr(integrate, method)(rates, t, state, end, **options), False
            began = t
            while solver.status == "running" and not changed:
                if solver.step() or time.perf_counter() > deadline:
                    raise TimeoutError
                curve, before, t = solver.dense_output(), solver.t_old, solver.t
                changed = t - began > parameters.time_step / 10 and has_changed(solver.y)
                while changed and t - before > parameters.time_step / 10:
                    middle = (before + t) / 2
                    before, t = (before, middle) if has_changed(curve(middle)) else (middle, t)
                if len(due := times[len(torques) : np.searchsorted(times, t + 1e-12)]):
                    angles = curve(due)[[mechanics.ANGLE, mechanics.LOAD_ANGLE]]
                    torques += list(machine.shaft_stiffness * (angles[0] - angles[1]))
            state = curve(t).tolist()
            mechanics.enforce_modes(machine, state, modes, *lock)
    return np.array(torques)


class _Table(dict):
    """Plain Python's quickest stand-in for a small array of two dimensions."""

    shape = (equations.BALL_ROWS, 2)


def their_balancer(method: str, tolerance: float, deadline: float) -> np.ndarray:
    balancer = Balancer(BalancerParameters(), INTERVAL)
    balls = _Table((at, float(x)) for at, x in np.ndenumerate(balancer._balls))
    times = np.linspace(0, RUN_UP, round(RUN_UP / INTERVAL) + 1)[1:]

    def rates(t, y):
        if time.perf_counter() > deadline:
            raise TimeoutError
        found = [0.0] * len(y)
        equations.state_rates(balancer._drive, y.tolist(), TOP_SPEED / RUN_UP, balls, found)
        return found

    scale = np.array([1e-5] * 6 + [3e-3] * 6 + [1] * 6)
    options = {"rtol": tolerance, "atol": tolerance * scale}
    return integrate.solve_ivp(rates, (0, RUN_UP), balancer.state, method, times, **options).y[1]


def _quickest(name: str, reference: np.ndarray, allowed: float) -> tuple[float, str]:
    best, solve = (math.inf, ""), globals()[f"their_{name}"]
    for method in METHODS:
        for tolerance in 10.0 ** -np.arange(2, 11):
            start, error = time.perf_counter(), math.inf
            with suppress(ArithmeticError, ValueError, TimeoutError):
                found = solve(method, tolerance, start + min(LONGEST, best[0]))
                error = np.std(found - reference)
            if (seconds := time.perf_counter() - start) >= min(LONGEST, best[0]):
                break
            if error <= allowed:
                again = partial(solve, method, tolerance, math.inf)
                best = min(seconds, best_of(again, 4)[0]), f"{method}, rtol {tolerance:g}"
                break
    assert best[1], "no method was as accurate"
    return best


def rows() -> list[Row]:
    found, python = [], partial(call, env={**os.environ, "NUMBA_DISABLE_JIT": "1"})
    for name, work in (("motor", "Motor, repeated steps"), ("balancer", "Balancer, run-up")):
        ours = globals()[f"our_{name}"]
        reference, (seconds, result) = ours(10), best_of(ours, 20)
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := f"{folder}/reference.npy", reference)
            allowed = 3 * np.std(result - reference)
            theirs, how = json.loads(python(sys.executable, "-m", __name__, name, file, allowed))
        found.append(Row(work, f"SciPy ({how})", seconds, theirs, "s", faster=100))
    return found


if __name__ == "__main__":
    equations.cos_sin = cam.cos_sin = lambda x: (math.cos(x), math.sin(x))  # quicker uncompiled
    print(json.dumps(_quickest(sys.argv[1], np.load(sys.argv[2]), float(sys.argv[3]))))

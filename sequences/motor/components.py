"""The valve and the brake, measured in place."""

import asyncio

import numpy as np

from bench import Capture, Run, Series, param, sequence
from drivers.roles import Brake, PressureRegulator, Switch, ValveBank
from sequences.motor.stand import STEP_SIGNALS, SUPPLY, capture_step, home, pressurise

RAMP_TIME = 3.0  # s: slow enough that the torque barely grows while the flywheel gets going
RAMP_POINTS = 100


@sequence(rig="pneumatic-motor", signals=STEP_SIGNALS)
async def valve_flow(
    run: Run,
    valves: ValveBank,
    air: Switch,
    regulator: PressureRegulator,
    brake: Brake,
    supplies: tuple[float, ...] = param(
        "60 psig, 80 psig, 100 psig", "supply pressures", low="40 psig", sets="regulator"
    ),
) -> None:
    """Find the valve's equivalent area and opening time (Fahim's Appendix D).

    The stand has no flow meter, so both are fitted to the rise of pressure in its known volume.
    """
    nominal, areas = run.model, []
    for supply in supplies:
        async with run.step(f"At {run.show(supply, 'Pa gauge')}"):
            await pressurise(run, air, regulator, supply)
            await home(valves, brake, 0.0)
            capture = await capture_step(run, valves)
            found = await run.fit(capture, "pressure", free=["valve_area", "valve_time"])
            area, time = found["valve_area"].value, found["valve_time"].value
            run.check("equivalent area", area, "m^2", near=nominal.valve_area, within="6 %")
            run.check("opening time", time, "s", near=nominal.valve_time, within="15 %")
            # The two mean something only if the curve that they give fits.
            pressure, command = capture["pressure"], capture["valve_a"]
            commands = {"valve_a": np.interp(pressure.time, command.time, command.values)}
            valve = {"supply": supply, "valve_area": area, "valve_time": time}
            fitted = (await run.simulate(pressure.time, commands, **valve))["pressure"].values
            misfit = np.sqrt(np.mean((pressure.values - fitted) ** 2)) / supply
            run.check("misfit of the curve", misfit, "%", high="1 %")
        areas.append(area)
        run.plot(
            f"Charging from {run.show(supply, 'Pa gauge')}",
            ("time", "s"),
            ("pressure", "Pa gauge"),
            Series("measured", pressure.time, pressure.values, "line"),
            Series("fitted", pressure.time, fitted, "dashed"),
        )
    run.plot(
        "Equivalent area of the valve",
        ("supply", "Pa gauge"),
        ("area", "m^2"),
        Series("measured", supplies, areas),
        Series("nominal", supplies, [nominal.valve_area] * len(supplies), "line"),
    )


def _flywheel_angle(run: Run, capture: Capture) -> np.ndarray:
    """The encoder is on the motor's side of the shafts, whose twist the torque gives."""
    angle = capture["angle"].values - capture["torque"].values / run.model.shaft_stiffness
    return np.asarray(angle - angle[:20].mean())


def _breakaway_torque(run: Run, capture: Capture) -> float:
    """The piston's seal lets go in jerks, so the torque is averaged over the shaft's ringing."""
    torque = capture["torque"]
    moved = np.maximum.accumulate(_flywheel_angle(run, capture)) > 0.02 * run.model.step_angle
    period = 2 * np.pi * np.sqrt(run.model.load_inertia / run.model.shaft_stiffness)
    width = max(round(period / np.diff(torque.time).mean()), 1)
    smooth = np.convolve(torque.values, np.ones(width) / width, "same")
    return float(smooth[~moved].max()) if moved.any() else np.nan


def _sliding_torque(run: Run, capture: Capture) -> tuple[float, float]:
    """The brake's torque in mid-step, and the mean speed there.

    The torque integrated twice is the flywheel's inertia times its angle, plus a parabola whose
    curvature is the brake's torque.
    """
    angle, torque = _flywheel_angle(run, capture), capture["torque"]
    progress = np.maximum.accumulate(angle) / run.model.step_angle
    moving = (progress > 0.1) & (progress < 0.85)
    if progress[-1] < 0.85 or moving.sum() < 10:
        return np.nan, np.nan
    time, angle = torque.time[moving], angle[moving]
    twice = np.cumsum(np.cumsum(torque.values[moving])) * np.diff(time).mean() ** 2
    curvature = 2 * np.polyfit(time - time[0], twice - run.model.load_inertia * angle, 2)[0]
    return float(curvature), float(np.ptp(angle) / np.ptp(time))


@sequence(rig="pneumatic-motor", signals=STEP_SIGNALS)
async def brake_friction(
    run: Run,
    valves: ValveBank,
    air: Switch,
    regulator: PressureRegulator,
    brake: Brake,
    supply: float = SUPPLY,
    loads: tuple[float, ...] = param(
        "4 lbf, 6 lbf, 8 lbf", "brake forces", low="2 lbf", sets="brake"
    ),
) -> None:
    """Find the brake's coefficients of friction at rest and sliding (Fahim's Appendix G)."""
    nominal, speeds, coefficients = run.model, [], []
    static, sliding = nominal.brake_friction_static, nominal.brake_friction
    await pressurise(run, air, regulator, supply)
    for load in loads:
        async with run.step(f"Break away from {run.show(load, 'N')}"):
            await home(valves, brake, load)
            await regulator.set(0.0)
            await valves.open("valve_a")
            async with run.capture() as capture:
                for pressure in np.linspace(0.0, supply, RAMP_POINTS):
                    await regulator.set(pressure, wait=False)
                    await asyncio.sleep(RAMP_TIME / RAMP_POINTS)
            await valves.close()
            await regulator.set(supply)
            at_rest = _breakaway_torque(run, capture) / (nominal.brake_arm * load)
            run.check("static coefficient", at_rest, near=static, within="10 %")
        async with run.step(f"Slide against {run.show(load, 'N')}"):
            await home(valves, brake, load)
            torque, speed = _sliding_torque(run, await capture_step(run, valves))
            moving = torque / (nominal.brake_arm * load)
            run.check("sliding coefficient", moving, near=sliding, within="10 %")
        speeds += [0.0, speed]
        coefficients += [at_rest, moving]
    grid = np.linspace(0, np.nanmax([*speeds, 10.0]), 200)
    law = np.maximum(sliding, static * np.exp(-nominal.brake_decay * grid))
    run.plot(
        "Friction of the brake",
        ("speed", "rad/s"),
        ("coefficient", ""),
        Series("measured", speeds, coefficients),
        Series("nominal", grid, law, "line"),
    )

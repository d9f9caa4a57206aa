"""Steady vibration against speed, with and without balls."""

import asyncio

import numpy as np

from bench import InputError, Run, Series, param, sequence
from bench.rotor import interval
from drivers.roles import Spindle
from sequences.balancer.stand import SIGNALS, Motion, fit_balls, motion_of, record

SPEEDS = ", ".join(
    f"{rpm} rpm" for rpm in (1900, 2400, 2900, 3400, 4030, 4700, 5400, 6500, 7600, 8400, 9300)
)
PANELS = {"radial": "m", "tilt": "rad", "torsion": "rad", "vertical": "m"}
REPEAT_TIME = 0.06  # s
SETTLING = 6.0  # time constants that the balls need
UNBALANCED_DWELL = 0.3  # s, for without balls only the suspension has to settle


def _amplitudes(motion: Motion, repeats: int) -> dict[str, tuple[float, float]]:
    """Each panel's mean and 95% half-width."""
    turns = max(len(motion.radial.time) // repeats, 1)
    each = {name: track.averaged(turns).phasors for name, track in vars(motion).items()}
    x, y = each["tilt_x"], each["tilt_y"]
    each["tilt"] = (np.abs(x + 1j * y) + np.abs(x - 1j * y)) / 2  # the orbit's major axis
    return {name: interval(np.abs(each[name])) for name in PANELS}


async def _run_in(run: Run, spindle: Spindle, speeds: list[float], dwell: float) -> list[float]:
    """Settle the balls, and return the order of speeds that keeps them settled.

    Coming through resonance, even healthy balls can land opposite each other, where rolling
    friction holds them until the speed changes. So rising speeds are taken from the top down.
    """
    order = speeds[::-1] if speeds == sorted(speeds) else speeds
    async with run.step("Run the balls in"):
        for speed in order[:2]:
            await spindle.set(speed)
            await asyncio.sleep(dwell)
    return order


@sequence(rig="ball-balancer", signals=SIGNALS)
async def balancer_sweep(
    run: Run,
    spindle: Spindle,
    speeds: tuple[float, ...] = param(SPEEDS, low="1000 rpm", sets="spindle"),
    dwell: float = param("3 s", "for the balls to settle at each speed", low="0 s"),
    repeats: int = param(10, "measurements at each speed", low=2, high=1000),
    keep_out: tuple[float, ...] = param((), "speeds not to dwell near", unit="rpm"),
    keep_out_width: float = param("300 rpm", "on each side", low="0 rpm"),
) -> None:
    """Measure the four panels of Fig. 8 of Chao et al., and compare them with the model."""
    allowed = [s for s in speeds if all(abs(s - centre) > keep_out_width for centre in keep_out)]
    if not allowed:
        raise InputError("every speed lies in a keep-out band")
    curves: dict[str, list[Series]] = {name: [] for name in PANELS}
    judged = 0
    for balls in dict.fromkeys((0, run.model.balls)):
        label = f"{balls} balls" if balls else "no balls"
        await fit_balls(run, spindle, balls)
        measured, predicted = [], []
        order = await _run_in(run, spindle, allowed, dwell) if balls else allowed
        for speed in order:
            async with run.step(f"{run.show(speed, 'rad/s')}, {label}"):
                await spindle.set(speed)  # at the rig's highest rate, through any band on the way
                await asyncio.sleep(dwell if balls else UNBALANCED_DWELL)
                motion = await motion_of(run, await record(run, repeats * REPEAT_TIME))
                measured.append(_amplitudes(motion, repeats))
                predicted.append(
                    await run.predict(speed=speed, balls=balls, duration=1 + 4 * bool(balls))
                )
                radial, model = measured[-1]["radial"][0], predicted[-1]
                if not balls:
                    run.check("radial", radial, "m", near=model["radial_amplitude"], within="12 %")
                    tilt = measured[-1]["tilt"][0]
                    run.check("tilt", tilt, "rad", near=model["tilt_amplitude"], within="20 %")
                elif model.get("balance_growth_rate", 0.0) * dwell < -SETTLING:
                    # Elsewhere the balls are still on their way from where they happened to start.
                    run.check("radial", radial, "m", high=model["radial_amplitude"] + 10e-6)
                    judged += 1
        for name in PANELS:
            means, errors = np.transpose([point[name] for point in measured])
            expected = [model[f"{name}_amplitude"] for model in predicted]
            curves[name].append(Series(label, order, means, error=errors))
            curves[name].append(Series(f"model, {label}", order, expected, "line"))
    await spindle.set(0.0)
    if run.model.balls:
        run.check("speeds at which the balls had time to settle", judged, low=1)
    for name, unit in PANELS.items():
        run.plot(f"{name.capitalize()} vibration", ("speed", "rad/s"), (name, unit), *curves[name])

"""The balls find their places."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from bench import Run, Series, param, sequence
from drivers.roles import Spindle
from models.ball_balancer.model import simulate
from models.ball_balancer.parameters import BalancerParameters
from sequences.balancer.stand import SIGNALS, fit_balls, radial_of, record, up_to_speed

SETTLED = 0.2  # of the vibration without balls
STARTS = 6
MODEL_STEP = 4e-4  # s, which is within 0.1 µm of much shorter steps
TURNS = 4  # that are averaged for the envelope


def _settling_time(time: np.ndarray, amplitude: np.ndarray, level: float) -> float:
    """When the amplitude was last above `level`. NaN if it still is."""
    above = time[amplitude > level]
    return np.nan if amplitude[-1] > level else float(above.max(initial=0.0))


def _slowest_starts(
    drive: BalancerParameters, time: np.ndarray, speed: np.ndarray
) -> list[np.ndarray]:
    """Real balls start anywhere. They are slowest to part when they start side by side, so the
    model starts them so, at several places. The worst of these vibrations is the reference."""
    together = np.arange(drive.balls) * max(drive.ball_diameter / drive.race_radius, 0.1)

    def vibration(start: float) -> np.ndarray:
        placed = replace(drive, ball_angles=tuple(start + together), time_step=MODEL_STEP)
        return simulate(placed, time, {"speed": speed})["radial"]

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(vibration, np.arange(STARTS) * 2 * np.pi / STARTS))


@sequence(rig="ball-balancer", signals=SIGNALS)
async def balancer_spin(
    run: Run,
    spindle: Spindle,
    speed: float = param("4000 rpm", low="1500 rpm", sets="spindle"),
    ramp: float = param("3000 rpm/s", "how fast it spins up", low="100 rpm/s"),
    duration: float = param("4 s", "at full speed", low="0.5 s"),
) -> None:
    """Spin up with the balls in, and judge how soon and how well they balance the disk."""
    await fit_balls(run, spindle, run.model.balls)
    async with run.step("Spin up and settle"):
        async with run.capture() as capture:
            await spindle.set(speed, rate=ramp)
            await asyncio.sleep(duration)
        envelope = (await radial_of(run, capture, up_to_speed(capture, ramp))).averaged(TURNS)
    async with run.step("Measure what is left"):
        residual = abs((await radial_of(run, await record(run, 0.5))).mean)
    await spindle.set(0.0)

    async with run.step("Compare with the model"):
        time = np.arange(0.0, speed / ramp + duration, 0.005)
        curves = await asyncio.to_thread(
            _slowest_starts, run.model, time, np.minimum(ramp * time, speed)
        )
        worst, best = np.max(curves, axis=0), np.min(curves, axis=0)
        bare = (await run.predict(speed=speed, balls=0, duration=1.0))["radial_amplitude"]
        expected = _settling_time(time, worst, SETTLED * bare)
        settling = _settling_time(envelope.time, np.abs(envelope.phasors), SETTLED * bare)
        run.check("settling time", settling, "s", high=1.25 * expected)
        run.check("residual vibration", residual, "m", high=worst[-1] + 0.05 * bare)
        run.result("share of the vibration removed", 1 - residual / bare, "%")
    run.plot(
        "Radial vibration while the balls settle",
        ("time", "s"),
        ("1x amplitude", "m"),
        Series("measured", envelope.time, np.abs(envelope.phasors), "line"),
        Series("model, highest", time, worst, "dashed"),
        Series("model, lowest", time, best, "dashed"),
        Series("without balls", time[[0, -1]], [bare, bare], "dashed"),
    )

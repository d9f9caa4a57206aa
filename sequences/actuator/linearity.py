"""The report's three claims: angle in proportion to stroke, constant torque, and no backlash."""

import asyncio

import numpy as np

from bench import Run, Series, param, sequence
from bench.control import PID, hysteresis, ramp
from drivers.roles import Setpoint, Switch
from sequences.actuator.stand import GAIN, RATE, SIGNALS, pressurise

SWEPT = 0.85  # of the deflection
PLACES = 15


@sequence(rig="involute-actuator", signals=[*SIGNALS, "load_pressure", "torque"])
async def actuator_linearity(
    run: Run,
    valve: Setpoint,
    oil: Switch,
    brake: Setpoint,
    load: float = param(
        "33 %", "of the stall torque, or all that the brake has", low="2 %", high="80 %"
    ),
    sweep_time: float = param("2 s", "from end to end", low="0.5 s"),
    gain: float = param(GAIN, "of the position loop", low="0.01 mA/deg"),
    rate: float = param(RATE, "of the position loop", low="20 Hz"),
) -> None:
    """Sweep there and back under load, and check linearity, torque and backlash."""
    await pressurise(run, oil)
    reach, radius = SWEPT * run.model.deflection, run.model.evolute_radius
    async with run.step("Sweep"), run.control(valve, "angle", PID(gain), rate=rate) as loop:
        await brake.set(min(load * run.model.pressure * run.model.displacement, brake.limits[1]))
        await loop.follow(ramp(-reach, sweep_time / 2))
        async with run.capture() as capture:
            await loop.follow(ramp(2 * reach, sweep_time))
            await loop.follow(ramp(-2 * reach, sweep_time))
        await loop.follow(ramp(reach, sweep_time / 2))
        await brake.set(0.0)
        await asyncio.sleep(0.1)
    await oil.off()
    angle, stroke = capture["angle"].values, capture["stroke"].values
    torque, pressure = np.abs(capture["torque"].values), np.abs(capture["load_pressure"].values)
    edges = np.linspace(-0.9 * reach, 0.9 * reach, PLACES + 1)
    parts = [(low <= angle) & (angle < low + edges[1] - edges[0]) for low in edges[:-1]]
    if not run.check("places reached", sum(part.any() for part in parts), low=PLACES):
        return

    slope, offset = np.polyfit(angle, stroke, 1)
    places = np.array([angle[part].mean() for part in parts])
    error = np.array([stroke[part].mean() for part in parts]) - slope * places - offset
    run.check("stroke per angle", slope, "m/rad", near=radius, within="1 %")
    run.check("linearity", np.abs(error).max() / np.ptp(stroke), "%", high="0.2 %")
    run.check("backlash", hysteresis(angle, stroke) / radius, "rad", high="0.05 deg")

    speed = 2 * reach / sweep_time
    losses = run.model.friction + run.model.damping * speed
    per_pressure = np.array([(torque[p].mean() + losses) / pressure[p].mean() for p in parts])
    share = per_pressure / run.model.displacement
    run.check("torque per pressure, of the model's", share.mean(), "%", near=1.0, within="3 %")
    run.check("its variation", np.ptp(share), "%", high="2 %")
    ideal = Series("ideal", places, np.zeros(PLACES), "line")
    measured = Series("measured", places, error)
    run.plot("Stroke, less a straight line", ("angle", "rad"), ("stroke", "m"), measured, ideal)
    ideal = Series("predicted", places, np.ones(PLACES), "line")
    measured = Series("measured", places, share)
    run.plot("Torque per pressure", ("angle", "rad"), ("of the model's", "%"), measured, ideal)

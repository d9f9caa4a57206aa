"""The position loop in time and in frequency."""

import asyncio
from dataclasses import replace

import numpy as np

from bench import InputError, Run, Series, param, sequence
from bench.control import PID, chirp, frequency_response, step, step_response
from drivers.roles import Setpoint, Switch
from models.involute_actuator.linear import closed_loop
from sequences.actuator.stand import GAIN, RATE, SIGNALS, pressurise

LEAD_IN, STEP_WINDOW = 0.05, 0.35  # s


def _check_reach(run: Run, angle: float) -> None:
    if not 0 < abs(angle) < run.model.deflection:
        reach = run.show(run.model.deflection, "rad")
        raise InputError(f"the angle must not be zero, nor reach the end stop at {reach}")


@sequence(rig="involute-actuator", signals=SIGNALS)
async def actuator_step(
    run: Run,
    valve: Setpoint,
    oil: Switch,
    size: float = param("5 deg", "of the step"),
    gain: float = param(GAIN, "of the position loop", low="0.01 mA/deg"),
    rate: float = param(RATE, "of the position loop", low="20 Hz"),
) -> None:
    """Step the position loop's reference, and compare the response with the model's."""
    _check_reach(run, size)
    await pressurise(run, oil)
    async with run.step("Step"):
        async with run.control(valve, "angle", PID(gain), rate=rate) as loop:
            async with run.capture() as capture:
                await loop.follow(step(size, STEP_WINDOW, at=LEAD_IN))
            await loop.follow(step(-size, STEP_WINDOW))
        await oil.off()
        tuning = {"gain": gain, "loop_rate": rate}
        await run.compare(
            capture, "angle", nrmse="2 %", peak="8 %", max_shift=1 / rate, parameters=tuning
        )
        angle, reference = capture["angle"], capture["angle_reference"]
        at = reference.time[np.argmax(reference.values != reference.values[0])]
        stepped = {"angle_reference": size * (angle.time >= LEAD_IN)}
        expected = (await run.simulate(angle.time, stepped, **tuning))["angle"]
        found, model = step_response(angle, size, at=at), step_response(expected, size, at=LEAD_IN)
        run.check("rise time", found.rise_time, "s", near=model.rise_time, within="12 %")
        run.check("overshoot", found.overshoot, "%", high=model.overshoot + 0.03)
        run.check("settling time", found.settling_time, "s", high=1.5 * model.settling_time)
        run.check("final error", found.final_error, "rad", near=0.0, within="0.05 deg")


@sequence(rig="involute-actuator", signals=SIGNALS)
async def actuator_frequency_response(
    run: Run,
    valve: Setpoint,
    oil: Switch,
    amplitude: float = param("2 deg", "of the chirp", low="0.05 deg"),
    lowest: float = param("0.5 Hz", low="0.01 Hz"),
    highest: float = param("50 Hz", low="1 Hz"),
    duration: float = param("10 s", "of the chirp", low="1 s"),
    gain: float = param(GAIN, "of the position loop", low="0.01 mA/deg"),
    rate: float = param(RATE, "of the position loop", low="20 Hz"),
) -> None:
    """Measure the position loop with a chirp, and compare it with the linearised model."""
    _check_reach(run, amplitude)
    sweep = chirp(amplitude, lowest / 2, highest, duration)
    await pressurise(run, oil)
    async with run.step("Chirp"):
        async with run.control(valve, "angle", PID(gain), rate=rate) as loop, run.capture() as data:
            await loop.follow(sweep)
            await asyncio.sleep(1 / lowest)  # so that a whole window sees the chirp's end
        await oil.off()
    given, response = data["angle_reference"], data["angle_sampled"]
    found = await asyncio.to_thread(frequency_response, given, response, low=lowest, high=highest)
    model = closed_loop(replace(run.model, gain=gain, loop_rate=rate), found.frequency)
    judged = ~(found.frequency > model.bandwidth)
    run.check("gain error, dB", np.abs(found.gain - model.gain)[judged].max(), high=1.0)
    run.check("phase error", np.abs(found.phase - model.phase)[judged].max(), "rad", high="5 deg")
    run.check("coherence", found.coherence[judged].min(), low=0.95)
    run.check("bandwidth", found.bandwidth, "Hz", near=model.bandwidth, within="12 %")
    run.check("phase margin", found.phase_margin, "rad", near=model.phase_margin, within="5 deg")
    run.result("gain margin, dB", found.gain_margin)
    run.result("the model's gain margin, dB", model.gain_margin)
    for name, label, unit in (("gain", "dB", ""), ("phase", "phase", "rad"), ("coherence", "", "")):
        run.plot(
            f"Closed loop: {name}",
            ("frequency", "Hz"),
            (label or name, unit),
            Series("measured", found.frequency, getattr(found, name)),
            Series("linearised model", model.frequency, getattr(model, name), "line"),
            kind="log-x",
        )

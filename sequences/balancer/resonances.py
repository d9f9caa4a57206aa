"""The suspension's resonances, from a run-up and from a blow."""

import asyncio

import numpy as np

from bench import Run, Series, Trace, param, sequence
from bench.rotor import Orders, displacement, interval, resonance, ring_down, spectrum
from drivers.roles import Spindle
from sequences.balancer.stand import MODEL_INTERVAL, SIGNALS, fit_balls, motion_of

TURNS = 4  # that are averaged for each point
SLICE = 0.2  # s in each row of the waterfall
HIGHEST_FREQUENCY = 400.0  # Hz
PEAKED = 0.3  # a mode with more damping than this shows no peak to find


def _draw(run: Run, measured: Orders, predicted: Orders, side: Trace) -> None:
    speed, phase, radial = ("speed", "rad/s"), ("phase", "rad"), ("radial", "m")
    got, wanted = (
        {speed: t.speed, phase: np.unwrap(np.angle(t.phasors)), radial: np.abs(t.phasors)}
        for t in (measured, predicted)
    )
    plots = {
        "Bode plot": (speed, radial),
        "Its phase": (speed, phase),
        "Polar plot": (phase, radial),
    }
    for title, (x, y) in plots.items():
        pair = (
            Series("measured", got[x], got[y], "line"),
            Series("predicted", wanted[x], wanted[y], "dashed"),
        )
        run.plot(title, x, y, *pair, kind="polar" if x == phase else "linear")

    motion = displacement(side, lowest_frequency=15.0)
    starts = np.linspace(motion.time[0] + SLICE, motion.time[-1] - 2 * SLICE, 60)
    spectra = [spectrum(motion.between(start, start + SLICE), padding=2) for start in starts]
    frequency = np.linspace(0, HIGHEST_FREQUENCY, 161)
    speeds = np.interp(starts + SLICE / 2, measured.time, measured.speed)
    grid = frequency, speeds, [np.interp(frequency, *lines) for lines in spectra]
    run.waterfall("Waterfall of side_1", ("frequency", "Hz"), speed, ("amplitude", "m"), grid)


@sequence(rig="ball-balancer", signals=[*SIGNALS, "speed"])
async def balancer_runup(
    run: Run,
    spindle: Spindle,
    start: float = param("1500 rpm", low="900 rpm", sets="spindle"),
    end: float = param("9300 rpm", low="900 rpm", sets="spindle"),
    ramp: float = param("1000 rpm/s", low="50 rpm/s"),
) -> None:
    """Ramp through the resonances without balls, and compare them with the model's."""
    await fit_balls(run, spindle, 0)
    async with run.step("Run up"):
        await spindle.set(start)
        await asyncio.sleep(0.3)
        async with run.capture() as capture:
            await spindle.set(end, rate=ramp)
        await spindle.set(0.0)
    async with run.step("Compare with the model"):
        measured = await motion_of(run, capture, 0.1)
        time = np.arange(0.0, measured.radial.time[-1], MODEL_INTERVAL)
        speed = np.interp(time, capture["speed"].time, capture["speed"].values)
        predicted = await motion_of(run, await run.simulate(time, {"speed": speed}, balls=0), 0.1)
        modes = await run.predict(balls=0, duration=0.01)
        for name, mode in (("radial", "radial"), ("tilt_y", "tilt")):
            inside = min(start, end) < modes.get(f"{mode}_frequency", 0.0) < max(start, end)
            if inside and modes[f"{mode}_damping_ratio"] < PEAKED:
                got, wanted = (
                    resonance(track.speed, track.phasors)
                    for track in (
                        getattr(each, name).averaged(TURNS) for each in (measured, predicted)
                    )
                )
                run.check(
                    f"{mode} resonance", got.frequency, "rad/s", near=wanted.frequency, within="3 %"
                )
                run.check(
                    f"{mode} damping", got.damping_ratio, near=wanted.damping_ratio, within="15 %"
                )
        got_track, wanted_track = measured.radial.averaged(TURNS), predicted.radial.averaged(TURNS)
        peak = np.abs(wanted_track.phasors).max()
        run.check("peak radial", np.abs(got_track.phasors).max(), "m", near=peak, within="12 %")
    _draw(run, got_track, wanted_track, capture["side_1"])


@sequence(rig="ball-balancer", signals=["side_1", "side_2"])
async def balancer_tap(run: Run, taps: int = param(3, "how many blows", low=2, high=50)) -> None:
    """Tap the standing drive, and find its radial frequency and damping from the ringing."""
    found, curves = [], []
    for tap in range(1, taps + 1):
        async with run.step(f"Tap {tap}"):
            async with run.capture() as capture:
                await run.prompt("Tap the side of the base once, towards its centre.", action="tap")
                await asyncio.sleep(0.3)
            first, second = capture["side_1"], capture["side_2"]
            radial = Trace(first.time, (first.values + second.values) / 2, first.unit)
            found.append(await asyncio.to_thread(ring_down, radial))
        blow = radial.time[np.abs(radial.values - np.median(radial.values)).argmax()]
        shown = radial.between(blow - 0.02, blow + 0.12)
        curves.append(Series(f"tap {tap}", shown.time - blow, shown.values, "line"))
    run.plot("Ringing after each blow", ("time", "s"), ("radial acceleration", "m/s^2"), *curves)
    model = await run.predict(speed=0.0, duration=0.01)
    frequency, _ = interval([each.frequency for each in found])
    damping, spread = interval([each.damping_ratio for each in found])
    run.check("natural frequency", frequency, "rad/s", near=model["radial_frequency"], within="3 %")
    run.check("damping ratio", damping, near=model["radial_damping_ratio"], within="15 %")
    run.result("95% interval of the damping ratio, ±", spread)

"""Single-plane balancing with a trial mass."""

import asyncio
import cmath

from bench import Run, Series, param, sequence
from bench.rotor import balance, influence, permissible_unbalance
from drivers.roles import Spindle
from sequences.balancer.stand import SIGNALS, fit_balls, radial_of, record


@sequence(rig="ball-balancer", signals=SIGNALS)
async def rotor_trim(
    run: Run,
    spindle: Spindle,
    speed: float = param("4000 rpm", low="1000 rpm", sets="spindle"),
    trial_mass: float = param("0.2 g", low="0.001 g"),
    radius: float = param("20 mm", "at which masses are placed", low="1 mm"),
    grade: float = param(6.3, "of ISO 21940-11, to be met at this speed", low=0.1),
) -> None:
    """Measure, add a trial mass, correct and verify."""

    async def spin(name: str) -> complex:
        async with run.step(name):
            await spindle.set(speed)
            await asyncio.sleep(0.3)
            reading = (await radial_of(run, await record(run, 0.5))).mean
            await spindle.set(0.0)
        return reading

    async def place(mass: complex, first: str = "") -> None:
        size, angle = abs(mass), cmath.phase(mass) % cmath.tau
        await run.prompt(
            f"{first}Put {run.show(size, 'kg')} at a radius of {run.show(radius, 'm')}, "
            f"{run.show(angle, 'rad')} from the tachometer's mark in the direction of rotation.",
            action="place_mass",
            mass=size,
            radius=radius,
            angle=angle,
        )

    await fit_balls(run, spindle, 0)
    initial = await spin("Measure")
    await place(trial_mass)
    with_trial = await spin("Measure with the trial mass")
    coefficient = influence(initial, [(trial_mass, with_trial)])
    found = balance(initial, coefficient, [trial_mass])
    for warning in found.warnings:
        run.note(warning)
    await place(found.corrections[0], "Take the trial mass off. ")
    final = await spin("Verify")

    run.result("correction", abs(found.corrections[0]), "kg")
    run.result("at", cmath.phase(found.corrections[0]) % cmath.tau, "rad")
    run.check("1x vibration removed", 1 - abs(final / initial), "%", low="90 %")
    permitted = permissible_unbalance(grade, run.model.rotor_mass, speed)
    run.check("residual unbalance", abs(final / coefficient[0, 0]) * radius, "kg*m", high=permitted)
    readings = {"as found": initial, "with the trial mass": with_trial, "corrected": final}
    points = (Series(label, [cmath.phase(x)], [abs(x)]) for label, x in readings.items())
    run.plot("1x radial vibration", ("phase", "rad"), ("radial", "m"), *points, kind="polar")

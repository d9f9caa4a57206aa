"""The arm's geometry, from its skew across the disk."""

import asyncio

import numpy as np

from bench import Run, Series, param, sequence
from bench.control import PID, Move
from drivers.roles import Setpoint, Switch
from models.contract import ParameterError
from models.swing_arm.geometry import identify

STIFFNESS = 20.0  # rad/s, where the loop's three poles are put
ACCELERATION = 10.0  # rad/s²
SETTLING = 0.15  # s


@sequence(rig="swing-arm", signals=["angle", "radius", "skew"])
async def arm_skew_survey(
    run: Run,
    coil: Setpoint,
    enable: Switch,
    tracks: int = param(9, "from the outer radius to the inner", low=4, high=200),
    inertia: float = param("50 g*cm^2", "of the arm, to tune its loop", low="0.1 g*cm^2"),
) -> None:
    """Read the skew at several tracks, identify the geometry, and check it against the nominal."""
    nominal, radii, skews = run.model, [], []
    pid = PID.for_inertia(inertia, STIFFNESS)
    radius = await run.read("radius", over="20 ms")
    await enable.on()
    async with run.control(coil, "angle", pid, rate="200 Hz") as loop:
        for track in np.linspace(nominal.outer_radius, nominal.inner_radius, tracks):
            async with run.step(f"Track at {run.show(track, 'm')}"):
                turn = nominal.angle(track) - nominal.angle(radius)
                await loop.follow(Move(turn, acceleration=ACCELERATION))
                await asyncio.sleep(SETTLING)
                radius, skew = await asyncio.gather(
                    run.read("radius", over="0.1 s"), run.read("skew", over="0.1 s")
                )
                run.check("radius", radius, "m", near=track, within="0.5 mm")
                radii.append(radius)
                skews.append(skew)
    await enable.off()
    fine = np.linspace(min(radii), max(radii), 50)
    curves = Series("measured", radii, skews), Series("nominal", fine, nominal.skew(fine), "line")
    run.plot("Skew across the disk", ("radius", "m"), ("skew", "rad"), *curves)
    try:
        arm = await asyncio.to_thread(identify, radii, skews)
    except ParameterError as error:
        run.check(str(error), np.nan, high=0.0)
        return
    run.check("arm length", arm.arm_length, "m", near=nominal.arm_length, within="0.15 mm")
    distance = nominal.pivot_distance
    run.check("pivot distance", arm.pivot_distance, "m", near=distance, within="0.15 mm")
    run.check("bend angle", arm.bend_angle, "rad", near=nominal.bend_angle, within="0.25 deg")
    run.check("misfit", np.abs(arm.skew(np.array(radii)) - skews).max(), "rad", high="0.02 deg")
    run.result("zero-skew radius", arm.zero_skew_radius, "m")
    run.result("span", np.ptp(arm.angle(fine)), "rad")

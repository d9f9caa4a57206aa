"""The static torque curve."""

import numpy as np

from bench import Run, Series, param, sequence
from drivers.roles import PressureRegulator, Switch, ValveBank
from sequences.motor.stand import SUPPLY

PLACES = np.array([0.5, 2, 4, 6, 8, 10, 11.5, 13]) / 15  # shares of the driving profile


@sequence(rig="pneumatic-motor", signals=["angle", "torque"])
async def motor_stall_torque(
    run: Run,
    valves: ValveBank,
    air: Switch,
    regulator: PressureRegulator,
    supply: float = SUPPLY,
    angles: tuple[float, ...] = param(
        (), "along the profile; default: eight", unit="deg", low="0.1 deg"
    ),
    at_least: float = param("0 N*m", "a starting torque to check, at the first angle", low="0 N*m"),
) -> None:
    """Measure the stall torque along the driving profile, as in Fahim's Fig. V.1."""
    offset = run.model.offset_angle

    async def predicted(angle: float) -> float:
        """At the transducer, which the shaft seal keeps its own share from."""
        results = await run.predict(supply=supply, start_angle=angle - offset)
        return float(max(results["stall_torque"] - run.model.seal_torque, 0.0))

    profile = np.linspace(0, run.model.step_angle + offset, 31)
    curve = [await predicted(angle) for angle in profile]
    reached, torques = [], []
    for angle in angles or PLACES * profile[-1]:
        place = run.show(angle, "rad")
        async with run.step(f"Stall at {place}"):
            await run.prompt(
                f"The air is dumped. Turn the shaft until piston A is {place} along its driving "
                "profile, and clamp the flywheel.",
                action="clamp",
                angle=angle - offset,
            )
            start = await run.read("angle")
            await valves.open("valve_a")
            await air.on()
            await regulator.set(supply)  # rises slowly, so that nothing gathers speed
            torques.append(await run.read("torque", over="0.1 s"))
            reached.append(angle + await run.read("angle") - start)  # the shafts twist
            expected = await predicted(reached[-1])
            run.check("stall torque", torques[-1], "N*m", near=expected, within=0.1 * max(curve))
            await valves.close()
            await air.off()
            await regulator.set(0.0)
    if at_least:
        run.check("starting torque", torques[0], "N*m", low=at_least)
    await run.prompt("Release the flywheel.", action="release")
    run.plot(
        "Stall torque along the driving profile, less the seal's friction",
        ("angle", "rad"),
        ("torque", "N*m"),
        Series("measured", reached, torques),
        Series("predicted", profile, curve, "line"),
    )

"""Continuous stepping."""

import math
from collections.abc import Awaitable, Callable

from bench import Run, Series, param, sequence
from drivers.roles import Brake, PressureRegulator, Switch, ValveBank
from sequences.motor.stand import SUPPLY, count_steps, home, pressurise


@sequence(rig="pneumatic-motor", signals=["angle"])
async def motor_endurance(
    run: Run,
    valves: ValveBank,
    air: Switch,
    regulator: PressureRegulator,
    brake: Brake,
    steps: int = param(150, "how many steps to make", low=1),
    rate: float = param("5 Hz", "steps a second", low="0.01 Hz", high="40 Hz"),
    supply: float = SUPPLY,
    brake_force: float = param("2 lbf", "force on the brake arm", sets="brake"),
    home_first: bool = param(True, "make two steps first, to find the starting place"),
) -> None:
    """Make many steps and count those that are lost. Also serves for indexing and metering."""
    await pressurise(run, air, regulator, supply)
    async with run.step("Home" if home_first else "Load"):
        await (home(valves, brake, brake_force) if home_first else brake.set(brake_force))
    async with run.step(f"{steps} steps"):
        made = await count_steps(run, valves, steps, rate)
        run.check("lost steps", steps - round(made), low=0, high=0)
        error = (made - steps) * run.model.step_angle
        run.check("position error", error, "rad", near=0.0, within=2 * run.model.backlash)


async def _highest_rate(
    keeps_up: Callable[[float], Awaitable[bool]], highest: float, resolution: float
) -> float:
    """NaN if the limit is not inside the search."""
    good, bad = 0.0, highest
    while bad - good > resolution:
        rate = (good + bad) / 2
        good, bad = (rate, bad) if await keeps_up(rate) else (good, rate)
    return good if good > 0 and bad < highest else math.nan


@sequence(rig="pneumatic-motor", signals=["angle"])
async def motor_max_rate(
    run: Run,
    valves: ValveBank,
    air: Switch,
    regulator: PressureRegulator,
    brake: Brake,
    supply: float = SUPPLY,
    loads: tuple[float, ...] = param("0 lbf, 4 lbf, 8 lbf", "brake forces", sets="brake"),
    steps: int = param(10, "steps in each trial", low=2),
    highest: float = param("32 Hz", "top of the search", low="1 Hz", high="60 Hz"),
    resolution: float = param("0.25 Hz", "of the search", low="0.05 Hz"),
) -> None:
    """Find the highest rate at which no step is lost, for each load, and compare with the model."""
    await pressurise(run, air, regulator, supply)
    measured, predicted = [], []
    for load in loads:

        async def rig_keeps_up(rate: float, load: float = load) -> bool:
            await home(valves, brake, load)
            return round(await count_steps(run, valves, steps, rate)) == steps

        async def model_keeps_up(rate: float, load: float = load) -> bool:
            results = await run.predict(supply=supply, brake_force=load, steps=steps, rate=rate)
            return results["lost_steps"] == 0

        async with run.step(f"Search at {run.show(load, 'N')}"):
            measured.append(await _highest_rate(rig_keeps_up, highest, resolution))
            predicted.append(await _highest_rate(model_keeps_up, highest, resolution))
            if math.isnan(measured[-1]):
                run.note("It lost steps at every rate that was tried, or at none")
            run.check("pull-out rate", measured[-1], "Hz", near=predicted[-1], within="10 %")
    run.plot(
        "Pull-out rate against load",
        ("brake force", "N"),
        ("rate", "Hz"),
        Series("measured", loads, measured),
        Series("predicted", loads, predicted, "line"),
    )

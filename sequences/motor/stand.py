"""Moves that several of the motor's sequences share."""

import asyncio

from bench import Capture, Run, param
from drivers.roles import Brake, PressureRegulator, Switch, ValveBank

SUPPLY = param("100 psig", "supply pressure", low="20 psig", sets="regulator", from_model=True)
BOTH = ("valve_a", "valve_b")
# The command is measured too, since the host knows its timing only to some milliseconds.
STEP_SIGNALS = ("valve_a", "pressure", "torque", "angle")
HOMING_RATE = 3.0  # steps/s
HOMING_BRAKE = 9.0  # N: enough to stop the flywheel's ringing
VENT_TIME = 1.0  # s for the cylinders to empty, and the air in them to warm up again
STEP_WINDOW = 0.1  # s: a step and the ringing after it


async def pressurise(run: Run, air: Switch, regulator: PressureRegulator, supply: float) -> None:
    async with run.step("Pressurise"):
        await air.on()
        await regulator.set(supply)


async def home(valves: ValveBank, brake: Brake, brake_force: float) -> None:
    """From anywhere, bring the shaft to where valve A makes the next step, and apply the load."""
    await brake.set(HOMING_BRAKE)
    await valves.pulse(BOTH, count=2, rate=HOMING_RATE)
    await brake.set(0.0)  # lets the shafts unwind
    await brake.set(brake_force)
    await asyncio.sleep(VENT_TIME)


async def capture_step(run: Run, valves: ValveBank) -> Capture:
    """A motor that is slower than the prototype gets longer."""
    window = max(STEP_WINDOW, 2 * (await run.predict()).get("step_time", 0.0))
    async with run.capture() as capture:
        await valves.pulse(["valve_a"], count=1, rate=1 / window)
    return capture


async def judge_step(run: Run, capture: Capture) -> None:
    """The thesis's 10% for torque. The smooth signals can be held closer."""
    # The shaft has come to rest somewhere in its backlash, so the middle is the best guess.
    start = {"start_angle": run.model.backlash / 2}
    await run.compare(
        capture,
        "torque",
        max_shift="2 ms",
        features={"min_torque": "10 %", "peak_drive_torque": "20 %"},
        parameters=start,
    )
    await run.compare(
        capture,
        "pressure",
        "angle",
        nrmse="3 %",
        peak="10 %",
        max_shift="2 ms",
        features={"onset_time": "5 %", "step_time": "4 %"},
        parameters=start,
    )


async def count_steps(run: Run, valves: ValveBank, steps: int, rate: float) -> float:
    """Command steps from home, and return how far the shaft turned, in steps."""
    start = await run.read("angle")
    await valves.pulse(BOTH, count=steps, rate=rate)
    await asyncio.sleep(VENT_TIME / 2)
    return float((await run.read("angle") - start) / run.model.step_angle)

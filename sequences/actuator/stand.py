"""What the actuator's sequences share."""

import asyncio

from bench import Run
from drivers.roles import Switch

GAIN = "0.6 mA/deg"
RATE = "200 Hz"
SIGNALS = ("angle", "stroke", "supply_pressure")
PUMP_TIME = 0.6  # s


async def pressurise(run: Run, oil: Switch) -> None:
    """Afterwards the encoder reads zero at mid-stroke."""
    async with run.step("Pressurise"):
        off_centre = await run.read("stroke", over="20 ms") / run.model.evolute_radius
        if abs(off_centre) > 0.05 * run.model.deflection:
            await run.prompt("The oil is off. Turn the shaft to mid-stroke.")
        await run.tare("angle", over="20 ms")
        await oil.on()
        await asyncio.sleep(PUMP_TIME)
        supply = await run.read("supply_pressure", over="50 ms")
        run.check("supply", supply, "Pa gauge", near=run.model.supply, within="5 %")

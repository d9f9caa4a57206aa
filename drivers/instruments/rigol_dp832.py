"""Rigol DP832: a three-channel power supply, over SCPI."""

from collections.abc import Mapping
from dataclasses import dataclass

from drivers.device import Driver, Terminal, Usage, setting
from drivers.errors import DeviceError
from drivers.transports.link import Link
from drivers.transports.scpi import NUMBER, Scpi

HIGHEST_VOLTAGE = {"CH1": 32.0, "CH2": 32.0, "CH3": 5.3}
HIGHEST_CURRENT = 3.2
RESOLUTION = 0.001  # V and A


class RigolDP832(Driver):
    """A channel is driven by its current or by its voltage. A level of zero turns it off."""

    @dataclass(frozen=True)
    class Settings:
        voltage_limit: float = setting(5.0, "V", low=0, high=32)  # while current is driven
        current_limit: float = setting(0.1, "A", low=0, high=HIGHEST_CURRENT)  # and the reverse

    settings: Settings
    usual_link = "visa"
    timeout = 1.0

    def __init__(self, link: Link, settings: Settings, usage: Usage) -> None:
        super().__init__(link, settings, usage)
        channels = [terminal.partition(".")[0] for terminal in usage.outputs]
        if len(set(channels)) < len(channels):
            raise ValueError("a channel is driven by its current or by its voltage, not by both")
        self._scpi = Scpi(link)

    def terminals(self) -> Mapping[str, Terminal]:
        return {
            f"{channel}.{name}": terminal
            for channel, volts in HIGHEST_VOLTAGE.items()
            for name, terminal in (
                ("current", Terminal("A", 0, HIGHEST_CURRENT, writes=True, reads=True)),
                ("voltage", Terminal("V", 0, volts, writes=True, reads=True)),
            )
        }

    async def connect(self) -> str:
        return await self._scpi.identify("DP832A?")

    async def write(self, levels: Mapping[str, float]) -> None:
        for terminal, level in levels.items():
            channel, _, driven = terminal.partition(".")
            if level == 0:
                await self._switch(channel, "OFF")
                continue
            if driven == "current":
                volts, amps = min(self.settings.voltage_limit, HIGHEST_VOLTAGE[channel]), level
            else:
                volts, amps = level, self.settings.current_limit
            await self._apply(channel, round(volts, 3), round(amps, 3))
            await self._switch(channel, "ON")

    async def read(self, terminal: str) -> float:
        channel, _, measured = terminal.partition(".")
        reply = await self._scpi.text(f":MEAS:ALL? {channel}", ",".join([NUMBER] * 3))
        return float(reply.split(",")[1 if measured == "current" else 0])

    async def _apply(self, channel: str, volts: float, amps: float) -> None:
        await self._scpi.command(f":APPL {channel},{volts:g},{amps:g}")
        reply = await self._scpi.text(f":APPL? {channel}", f"{channel}[^,]*,{NUMBER},{NUMBER}")
        got_volts, got_amps = map(float, reply.split(",")[-2:])
        if abs(got_volts - volts) > 10 * RESOLUTION or abs(got_amps - amps) > RESOLUTION:
            raise DeviceError(f"{channel} was set to {volts:g} V, {amps:g} A but reads {reply}")

    async def _switch(self, channel: str, state: str) -> None:
        await self._scpi.command(f":OUTP {channel},{state}")
        if await self._scpi.text(f":OUTP? {channel}", "ON|OFF") != state:
            raise DeviceError(f"{channel} did not switch {state}: has a protection tripped?")

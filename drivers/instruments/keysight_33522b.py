"""Keysight 33522B: a two-channel generator, for valve pulses that the hardware times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from drivers.device import DIGITAL_OUTPUT, Driver, Terminal, Usage, setting
from drivers.errors import DeviceError
from drivers.transports.link import Link
from drivers.transports.scpi import Scpi


class Keysight33522B(Driver):
    """`APPLy` is never sent, since it starts bursts that repeat by themselves. Nor are `*OPC?` and
    `*WAI`, which would hold up the command that turns an output off."""

    @dataclass(frozen=True)
    class Settings:
        level: float = setting(5.0, "V", low=0.01, high=10)  # that turns a coil driver on

    settings: Settings
    usual_link = "visa"
    timeout = 1.0

    def __init__(self, link: Link, settings: Settings, usage: Usage) -> None:
        super().__init__(link, settings, usage)
        self._scpi = Scpi(link)

    def terminals(self) -> Mapping[str, Terminal]:
        return {"CH1": DIGITAL_OUTPUT, "CH2": DIGITAL_OUTPUT}

    async def connect(self) -> str:
        identity = await self._scpi.identify("33522B")
        await self._scpi.command("*CLS")
        return identity

    async def write(self, levels: Mapping[str, float]) -> None:
        await self._switch([terminal[-1] for terminal, on in levels.items() if not on], 0)
        for n in (terminal[-1] for terminal, on in levels.items() if on):
            await self._scpi.command(
                f"OUTP{n}:LOAD INF", f"SOUR{n}:BURS:STAT 0", f"SOUR{n}:FUNC DC"
            )
            await self._scpi.set(f"SOUR{n}:VOLT:OFFS", self.settings.level)
            await self._scpi.raise_errors()
            await self._switch([n], 1)

    async def start_pulses(self, terminals: Sequence[str], count: int, rate: float) -> bool:
        if len(set(terminals)) < len(terminals) or (len(terminals) == 1 and count > 1):
            return False
        channels = [terminal[-1] for terminal in terminals[:count]]
        await self._switch([terminal[-1] for terminal in self.usage.outputs], 0)
        for turn, n in enumerate(channels):
            await self._scpi.command(f"OUTP{n}:LOAD INF", f"SOUR{n}:FUNC PULS")
            # The old width may clash with the new rate, so that error is cleared.
            await self._scpi.command(f"SOUR{n}:FREQ {rate / 2:.10g}", "*CLS")
            await self._scpi.set(f"SOUR{n}:FUNC:PULS:WIDT", 1 / rate)
            await self._scpi.set(f"SOUR{n}:FREQ", rate / 2)
            await self._scpi.command(f"SOUR{n}:VOLT:HIGH {self.settings.level:g}")
            await self._scpi.set(f"SOUR{n}:VOLT:LOW", 0)
            await self._scpi.set(f"SOUR{n}:VOLT:HIGH", self.settings.level)
            await self._scpi.command(f"SOUR{n}:BURS:MODE TRIG", f"TRIG{n}:SOUR BUS")
            await self._scpi.set(f"SOUR{n}:BURS:NCYC", (count - turn + 1) // 2)
            await self._scpi.set(f"TRIG{n}:DEL", turn / rate)
            await self._scpi.command(f"SOUR{n}:BURS:STAT 1")
            await self._scpi.raise_errors()
        await self._switch(channels, 1)
        await self._scpi.command("*TRG")
        await self._scpi.raise_errors()
        return True

    async def _switch(self, channels: Sequence[str], state: int) -> None:
        await self._scpi.command(*(f"OUTP{n} {state}" for n in channels))
        for n in channels:
            if await self._scpi.text(f"OUTP{n}?", "[01]") != str(state):
                raise DeviceError(f"CH{n} did not switch {'on' if state else 'off'}")

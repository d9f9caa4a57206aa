"""Rigol DP832, with a resistive coil on each channel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from drivers.sim.emulators.scpi import Handler, ScpiEmulator, bounded, switch
from drivers.sim.wiring import Wiring

COIL_RESISTANCE = 8.0  # ohm


@dataclass
class _Channel:
    highest_voltage: float
    volts: float = 0.0
    amps: float = 3.0
    on: bool = False

    @property
    def current(self) -> float:
        return min(self.amps, self.volts / COIL_RESISTANCE) if self.on else 0.0


class RigolDP832Emulator(ScpiEmulator):
    identity = "RIGOL TECHNOLOGIES,DP832,EMULATED,00.01.14"

    def __init__(self, settings: Any, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        self._channels = {"CH1": _Channel(32), "CH2": _Channel(32), "CH3": _Channel(5.3)}

    def handlers(self) -> Mapping[str, Handler]:
        level = "[:LEVel][:IMMediate][:AMPLitude]"
        return {
            ":APPLy": self._apply,
            ":APPLy?": lambda c: f"{c.upper()},{self._get(c).volts:.3f},{self._get(c).amps:.4f}",
            f"[:SOURce#]:VOLTage{level}": lambda n, volts: self._apply(f"CH{n}", volts=volts),
            f"[:SOURce#]:CURRent{level}": lambda n, amps: self._apply(f"CH{n}", amps=amps),
            f"[:SOURce#]:VOLTage{level}?": lambda n: f"{self._get(f'CH{n}').volts:.3f}",
            f"[:SOURce#]:CURRent{level}?": lambda n: f"{self._get(f'CH{n}').amps:.4f}",
            ":OUTPut[:STATe]": self._switch,
            ":OUTPut[:STATe]?": lambda channel: "ON" if self._get(channel).on else "OFF",
            ":OUTPut:MODE?": self._mode,
            ":OUTPut:CVCC?": self._mode,
            ":MEASure:ALL[:DC]?": self._measure,
        }

    def _get(self, name: str) -> _Channel:
        return self._channels[name.upper()]

    def _apply(self, name: str, volts: str | None = None, amps: str | None = None) -> None:
        channel = self._get(name)
        channel.volts, channel.amps = (
            channel.volts if volts is None else bounded(volts, 0, channel.highest_voltage),
            channel.amps if amps is None else bounded(amps, 0, 3.2),
        )
        self._drive(name.upper())

    def _switch(self, name: str, state: str) -> None:
        self._get(name).on = switch(state)
        self._drive(name.upper())

    def _drive(self, name: str) -> None:
        amps = self._get(name).current
        self.wiring.drive({f"{name}.current": amps, f"{name}.voltage": amps * COIL_RESISTANCE})

    def _mode(self, name: str) -> str:
        channel = self._get(name)
        return "CC" if channel.on and channel.current == channel.amps else "CV"

    def _measure(self, name: str) -> str:
        amps = self._get(name).current
        return f"{amps * COIL_RESISTANCE:.4f},{amps:.4f},{amps**2 * COIL_RESISTANCE:.3f}"

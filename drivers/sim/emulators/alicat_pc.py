"""Alicat PC pressure controller."""

import re
from typing import Any

from drivers.sim.emulator import Emulator
from drivers.sim.wiring import Wiring

FULL_SCALE = {"psi": 150.0, "bar": 10.0, "kPa": 1000.0}


class AlicatPCEmulator(Emulator):
    def __init__(self, settings: Any, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        self._full_scale = FULL_SCALE[settings.units[:-1]]
        self._setpoint = 0.0
        self._held = False

    def request_end(self, data: bytearray) -> int:
        return data.find(b"\r") + 1

    def answer(self, request: bytes) -> bytes:
        text, unit = request.decode("latin-1").strip().upper(), self.settings.unit_id
        if text[:1] != unit:
            return b""
        command = text[1:].strip()
        if command == "VE":
            return f"{unit}   10v20.0-R24 Jan  9 2025,15:04:07\r".encode()
        if command == "R122":
            return f"{unit}   122 = {38 if self.settings.units[-1] == 'g' else 34}\r".encode()
        if found := re.fullmatch(r"S ?([-+]?(?:\d+\.?\d*|\.\d+))", command):
            self._accept(float(found[1]))
        elif re.fullmatch("[0-9]+", command):
            self._accept(int(command) / 64000 * self._full_scale)
        elif command in ("HC", "HP", "C"):
            self._held = command != "C"
            self._accept(self._setpoint)
        elif command:
            return b"?\r"
        pressure = self.wiring.sense("pressure", unwired=self._setpoint)
        status = " HLD" if self._held else ""
        return f"{unit} {pressure:+07.2f} {self._setpoint:+07.2f}{status}\r".encode()

    def _accept(self, setpoint: float) -> None:
        if 0 <= setpoint <= self._full_scale:
            self._setpoint = setpoint
            if not self._held:
                self.wiring.drive({"pressure": setpoint})

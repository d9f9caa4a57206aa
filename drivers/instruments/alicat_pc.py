"""Alicat PC and PCD pressure controllers, over a serial line."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from drivers.device import Driver, Terminal, Usage, setting
from drivers.errors import DeviceError, GarbledReplyError
from drivers.transports.conversation import Conversation, Probe
from drivers.transports.link import Link

CONTROLLED = {34: "absolute", 38: "gauge", 39: "differential"}
FAULTS = {
    "POV": "the pressure is over its range",
    "OPL": "its over-pressure limit has tripped",
    "ADC": "its converter has failed",
    "HLD": "its valves are held",
    "EXH": "its exhaust override is on",
}
FIRMWARE = rb"(\d+v\d+[ -~]*)"


def _line(data: bytearray) -> int:
    """A refusal can follow a blank line."""
    found = re.match(rb"\s*[^\s][^\r]*\r", data)
    return found.end() if found else 0


@dataclass(frozen=True)
class _Frame:
    pressure: float
    setpoint: float
    resolution: float  # of the printed set-point


class AlicatPC(Driver):
    @dataclass(frozen=True)
    class Settings:
        unit_id: str = setting("A")
        # The unit on the instrument's display. The protocol does not carry it.
        units: Literal["psig", "barg", "kPag", "psia", "bara", "kPaa"] = setting("psig")

    settings: Settings
    baud = 19200

    def __init__(self, link: Link, settings: Settings, usage: Usage) -> None:
        super().__init__(link, settings, usage)
        if not re.fullmatch("[A-Z]", settings.unit_id):
            raise ValueError(f"unit_id must be one letter from A to Z, not {settings.unit_id!r}")
        self._id = settings.unit_id.encode()
        probes = (
            Probe(self._id + b"VE\r", self._id + rb" +" + FIRMWARE + b"\r"),
            Probe(self._id + b"R122\r", self._id + rb" +122 *= *\d+\r"),
        )
        self._conversation = Conversation(link, _line, probes)

    def terminals(self) -> Mapping[str, Terminal]:
        return {"pressure": Terminal(self.settings.units, writes=True, reads=True)}

    async def connect(self) -> str:
        firmware = (await self._ask("VE", FIRMWARE))[1].decode()
        code = int((await self._ask("R122", rb"122 *= *(\d+)"))[1])
        wanted = "gauge" if self.settings.units.endswith("g") else "absolute"
        if CONTROLLED.get(code) != wanted:
            controlled = CONTROLLED.get(code, "something other than")
            raise DeviceError(f"it controls {controlled} pressure, but `units` is {wanted}")
        return f"Alicat unit {self.settings.unit_id}, firmware {' '.join(firmware.split())}"

    async def write(self, levels: Mapping[str, float]) -> None:
        value = levels["pressure"]
        frame = await self._frame(f"S{value:.4f}".rstrip("0").rstrip("."))
        if abs(frame.setpoint - value) > frame.resolution:
            raise DeviceError(
                f"the set-point was set to {value:g} but reads back {frame.setpoint:g}: "
                "is it within range, and is the set-point source serial?"
            )

    async def read(self, terminal: str) -> float:
        return (await self._frame("")).pressure

    async def _frame(self, command: str) -> _Frame:
        found = await self._ask(command, rb"([-+]?\d+\.\d+) +([-+]?\d+\.(\d+))((?: +[A-Z]{3})*)")
        for word in found[4].decode().split():
            if word in FAULTS:
                raise DeviceError(f"{FAULTS[word]} ({word})")
        return _Frame(float(found[1]), float(found[2]), 10.0 ** -len(found[3]))

    async def _ask(self, command: str, form: bytes) -> re.Match[bytes]:
        def parse(reply: bytes) -> re.Match[bytes]:
            if reply.strip() == b"?":
                raise DeviceError(f"it refused {self.settings.unit_id}{command}")
            if found := re.fullmatch(self._id + b" +" + form, reply.strip()):
                return found
            raise GarbledReplyError(reply)

        return await self._conversation.ask(self._id + command.encode() + b"\r", parse)

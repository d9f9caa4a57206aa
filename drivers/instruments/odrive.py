"""ODrive v3.6 motor controller with firmware 0.5, in its ASCII protocol."""

import asyncio
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import xor

from drivers.device import Driver, Terminal, Usage, setting
from drivers.errors import DeviceError, GarbledReplyError
from drivers.transports.conversation import Conversation, Probe
from drivers.transports.link import Link, ending_with

IDLE, CLOSED_LOOP = 1, 8
VELOCITY_CONTROL = VELOCITY_RAMP = 2
WATCHDOG_EXPIRED, CONTROLLER_FAILED, OVERSPEED = 0x800, 0x200, 0x1
AXIS_ERRORS = {
    0x1: "invalid state (is the motor calibrated?)",
    0x40: "the motor failed",
    0x100: "the encoder failed",
    CONTROLLER_FAILED: "the controller failed",
    WATCHDOG_EXPIRED: "its watchdog fired",
    0x4000: "an emergency stop was requested",
    0x40000: "over-temperature",
}
COMPLAINTS = (
    "unknown command|invalid command format|invalid motor \\d+|invalid property|not implemented"
)
NUMBER = r"-?\d+\.?\d*"
STANDING = 0.2  # turns/s


def with_checksum(line: str) -> str:
    return f"{line} *{reduce(xor, f'{line} '.encode())}"


def _describe_errors(axis: int, controller: int = 0) -> str:
    causes = [cause for bit, cause in AXIS_ERRORS.items() if axis & bit]
    if controller & OVERSPEED:
        causes.append("overspeed")
    if other := axis & ~sum(AXIS_ERRORS):
        causes.append(f"error bits {other:#x}")
    return ", ".join(causes)


class ODrive(Driver):
    """Zero speed brakes the motor, and leaves it unpowered once it stands."""

    @dataclass(frozen=True)
    class Settings:
        speed_limit: float = setting(unit="rad/s", low=0)
        braking_rate: float = setting(unit="rad/s^2", low=0.1)  # of any change without a rate
        axis: int = setting(0, low=0, high=1)
        checksum: bool = setting(True)
        watchdog: float = setting(1.0, "s", low=0.1, high=10)

    settings: Settings
    baud = 115200

    def __init__(self, link: Link, settings: Settings, usage: Usage) -> None:
        super().__init__(link, settings, usage)
        self._axis = f"axis{settings.axis}"
        self._target = 0.0
        self._powered = False
        ending = rb"(?:\*\d+)?\r\n"
        probes = (
            Probe(self._lines("f 9"), b"invalid motor 9" + ending),
            Probe(self._lines(f"f {settings.axis}"), rb"\d+\.\d+ -?\d+\.\d+" + ending),
        )
        self._conversation = Conversation(link, ending_with(b"\n"), probes)

    def terminals(self) -> Mapping[str, Terminal]:
        limit = self.settings.speed_limit / math.tau
        return {"speed": Terminal("turn/s", -limit - 1e-6, limit + 1e-6, writes=True, reads=True)}

    async def connect(self) -> str:
        hardware, major, minor, revision = [
            round(await self._get(f"{name}_version_{part}"))
            for name, part in (
                ("hw", "major"),
                ("fw", "major"),
                ("fw", "minor"),
                ("fw", "revision"),
            )
        ]
        identity = f"ODrive v{hardware}, firmware {major}.{minor}.{revision}"
        if (hardware, major, minor) != (3, 0, 5):  # later ones number their errors differently
            raise DeviceError(f"expected an ODrive v3 with firmware 0.5, but it is {identity}")
        if await self._get(f"{self._axis}.error") == WATCHDOG_EXPIRED:  # left by a host that died
            await self._conversation.tell(self._lines(f"u {self.settings.axis}", "sc"))
        await self._raise_errors()
        self._powered = await self._get(f"{self._axis}.current_state") == CLOSED_LOOP
        return identity

    async def write(self, levels: Mapping[str, float]) -> None:
        await self._go(levels["speed"], self.settings.braking_rate / math.tau)

    async def ramp(self, terminal: str, start: float, end: float, seconds: float) -> None:
        await self._go(end, abs(end - start) / seconds)

    async def read(self, terminal: str) -> float:
        return float((await self._ask(f"{NUMBER} ({NUMBER})", f"f {self.settings.axis}"))[1])

    async def arm_watchdog(self, safe: Mapping[str, float]) -> float:
        """When it fires the motor is left unpowered, and coasts."""
        await self._set("config.watchdog_timeout", self.settings.watchdog)
        await self._conversation.tell(self._lines(f"u {self.settings.axis}"))
        await self._set("config.enable_watchdog", 1)
        return self.settings.watchdog

    async def feed_watchdog(self) -> None:
        await self._raise_errors(f"u {self.settings.axis}")
        await self._rest_if_standing()

    async def disarm_watchdog(self) -> None:
        """Not before the rotor stands. If the wait is cut short, the watchdog cuts the power."""
        while self._powered:
            await self.feed_watchdog()
            await asyncio.sleep(self.settings.watchdog / 10 * self._powered)
        await self._set("config.enable_watchdog", 0)

    async def _go(self, speed: float, rate: float) -> None:
        self._target = speed
        if speed and not self._powered:
            await self._power_up()
        await self._set("controller.config.vel_ramp_rate", rate)
        await self._confirm("controller.input_vel", speed, f"v {self.settings.axis} {speed:.7g} 0")
        if speed:
            await self._raise_errors()
        await self._rest_if_standing()

    async def _power_up(self) -> None:
        await self._set("controller.config.control_mode", VELOCITY_CONTROL)
        await self._set("controller.config.input_mode", VELOCITY_RAMP)
        await self._set("controller.config.vel_limit", self.settings.speed_limit / math.tau)
        await self._confirm("controller.input_vel", 0, f"v {self.settings.axis} 0 0")
        self._powered = True
        await self._request_state(CLOSED_LOOP)

    async def _rest_if_standing(self) -> None:
        if self._powered and not self._target:
            standing = abs(await self.read("speed")) < STANDING
            if standing and not self._target:
                self._powered = False
                await self._request_state(IDLE)

    async def _request_state(self, state: int) -> None:
        request = f"w {self._axis}.requested_state {state}"
        for _ in range(10):  # the axis takes a moment
            if await self._get(f"{self._axis}.current_state", request) == state:
                return
        await self._raise_errors()
        raise DeviceError(f"it does not enter state {state}")

    async def _raise_errors(self, *before: str) -> None:
        if axis := round(await self._get(f"{self._axis}.error", *before)):
            self._powered = False
            controller = round(await self._get(f"{self._axis}.controller.error"))
            raise DeviceError(f"it has stopped driving: {_describe_errors(axis, controller)}")

    async def _set(self, name: str, value: float) -> None:
        await self._confirm(name, value, f"w {self._axis}.{name} {value:.7g}")

    async def _confirm(self, name: str, value: float, command: str) -> None:
        """A command is silent unless it fails, so its read-back goes with it."""
        got = await self._get(f"{self._axis}.{name}", command)
        if not math.isclose(got, value, rel_tol=1e-5, abs_tol=1e-5):
            raise DeviceError(f"{name} was set to {value:g} but reads back {got:g}")

    async def _get(self, name: str, *before: str) -> float:
        return float((await self._ask(NUMBER, *before, f"r {name}"))[0])

    def _lines(self, *lines: str) -> bytes:
        summed = map(with_checksum, lines) if self.settings.checksum else lines
        return "".join(f"{line}\n" for line in summed).encode()

    async def _ask(self, form: str, *lines: str) -> re.Match[str]:
        def parse(reply: bytes) -> re.Match[str]:
            text = reply.decode("latin-1").removesuffix("\r\n")
            if self.settings.checksum:
                text, _, given = text.rpartition("*")
                if given != str(reduce(xor, text.encode("latin-1"), 0)):
                    raise GarbledReplyError(reply, "has a wrong checksum")
            if found := re.fullmatch(form, text):
                return found
            # The read-back's own reply may follow a complaint, so the link must be brought in step.
            complaint = re.fullmatch(COMPLAINTS, text)
            raise GarbledReplyError(reply, "is a refusal" if complaint else "cannot be understood")

        return await self._conversation.ask(self._lines(*lines), parse)

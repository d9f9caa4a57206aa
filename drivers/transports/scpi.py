"""SCPI commands and queries over a link."""

import math
import re
from collections.abc import Callable
from typing import TypeVar

from drivers.errors import DeviceError, GarbledReplyError
from drivers.transports.conversation import Conversation, Probe
from drivers.transports.link import Link, ending_with

T = TypeVar("T")
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Four fields, of which the maker has a word in it. No number and no block of samples is like that.
IDENTITY = r"[ -+\--~]*[A-Za-z]{2}[ -+\--~]*(?:,[ -+\--~]*){3}\r?"
ERROR = r'([-+]?\d+), ?"([^\n]*)"'


def matching(pattern: str) -> Callable[[bytes], re.Match[str]]:
    """A parser that accepts a line of text of this form."""

    def parse(reply: bytes) -> re.Match[str]:
        if found := re.fullmatch(pattern, reply.decode("latin-1").strip(), re.ASCII):
            return found
        raise GarbledReplyError(reply)

    return parse


class Scpi:
    def __init__(self, link: Link, terminator: str = "\n") -> None:
        self._terminator = terminator
        probes = (
            Probe(self._line("*IDN?"), rb"(?m)^%s\n" % IDENTITY.encode()),
            Probe(self._line(":SYST:ERR?"), ERROR.encode() + rb"\r?\n"),
        )
        self.conversation = Conversation(link, ending_with(b"\n"), probes)

    def _line(self, text: str) -> bytes:
        return f"{text}{self._terminator}".encode()

    async def identify(self, model: str) -> str:
        """The identity, if its model field matches the regular expression `model`."""
        identity = await self.text("*IDN?", IDENTITY)
        if not re.fullmatch(model, identity.split(",")[1].strip()):
            raise DeviceError(f"expected a {model}, but it is {identity!r}")
        return identity

    async def command(self, *commands: str) -> None:
        for command in commands:
            await self.conversation.tell(self._line(command))

    async def text(self, query: str, pattern: str) -> str:
        return (await self.conversation.ask(self._line(query), matching(pattern)))[0]

    async def number(self, query: str) -> float:
        return float(await self.text(query, NUMBER))

    async def set(self, header: str, value: float, *, within: float = 0.0) -> None:
        """Set a number and read it back."""
        await self.command(f"{header} {value:.10g}")
        got = await self.number(f"{header}?")
        if not math.isclose(got, value, rel_tol=1e-6, abs_tol=within):
            raise DeviceError(f"{header} was set to {value:g} but reads back {got:g}")

    async def raise_errors(self) -> None:
        request, parse = self._line(":SYST:ERR?"), matching(ERROR)
        code, text = (await self.conversation.ask(request, parse, idempotent=False)).groups()
        if int(code):
            raise DeviceError(f"it reports error {code}: {text}")

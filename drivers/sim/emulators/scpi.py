"""The SCPI grammar: short and long keywords, compound lines, and the error queue."""

import re
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from drivers.sim.emulator import Emulator
from drivers.sim.wiring import Wiring

# Takes a header's numeric suffixes and then its arguments, all as text. A query returns its reply.
Handler: TypeAlias = Callable[..., str | bytes | None]


def _header_pattern(header: str) -> re.Pattern[str]:
    """`[:SOURce#]:VOLTage?` as the manuals write it, where `#` is a suffix that defaults to 1."""

    def translate(found: re.Match[str]) -> str:
        if found[1]:
            return f"{found[1]}(?:{found[2]})?"
        return {"[": "(?:", "]": ")?", "#": r"(\d*)"}.get(found[0], re.escape(found[0]))

    return re.compile(re.sub(r"([A-Z]+)([a-z]*)|.", translate, header), re.IGNORECASE)


def keyword(text: str, *choices: str) -> str:
    """The short form of the choice that `text` spells."""
    for choice in choices:
        if _header_pattern(choice).fullmatch(text):
            return re.sub("[a-z]", "", choice)
    raise ValueError(text)


def switch(text: str) -> bool:
    return keyword(text, "ON", "OFF", "1", "0") in ("ON", "1")


def bounded(text: str, low: float, high: float) -> float:
    if not low <= float(text) <= high:
        raise ValueError(text)
    return float(text)


class ScpiEmulator(Emulator):
    """A handler raises ValueError or KeyError for a bad argument."""

    identity: str
    no_error = '0,"No error"'

    def __init__(self, settings: Any, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        self._errors: deque[str] = deque(maxlen=20)
        common: dict[str, Handler] = {
            "*IDN?": lambda: self.identity,
            "*OPC?": lambda: "1",
            "*WAI": lambda: None,
            "*CLS": self._errors.clear,
            ":SYSTem:ERRor[:NEXT]?": lambda: (
                self._errors.popleft() if self._errors else self.no_error
            ),
        }
        handlers = {**common, **self.handlers()}
        self._handlers = [(_header_pattern(header), call) for header, call in handlers.items()]

    def handlers(self) -> Mapping[str, Handler]:
        return {}

    def request_end(self, data: bytearray) -> int:
        return data.find(b"\n") + 1

    def answer(self, request: bytes) -> bytes:
        replies, path = [], ":"
        for command in filter(None, map(str.strip, request.decode("latin-1").split(";"))):
            header, _, arguments = command.partition(" ")
            if header[0] not in ":*":
                header = path + header
            if header[0] == ":":
                path = header[: header.rindex(":") + 1]
            reply = self._obey(header, [a.strip() for a in arguments.split(",") if a.strip()])
            if reply is not None:
                replies.append(reply.encode() if isinstance(reply, str) else reply)
        return b";".join(replies) + b"\n" if replies else b""

    def _obey(self, header: str, arguments: list[str]) -> str | bytes | None:
        for pattern, handler in self._handlers:
            if found := pattern.fullmatch(header):
                try:
                    return handler(*(suffix or "1" for suffix in found.groups()), *arguments)
                except (ValueError, KeyError, TypeError):
                    self._errors.append('-222,"Data out of range"')
                    return None
        self._errors.append('-113,"Undefined header"')
        return None

"""Requests and replies with one instrument, kept in step through time-outs and cancellation.

Few protocols say which request a reply answers, but every instrument answers in order. So after a
failure nothing more is asked until a probe, whose reply looks like no other, has been answered:
whatever came before that reply was stale. Two probes take turns, so that a late reply to one is
not taken for the answer to the next.
"""

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from drivers.errors import LinkError
from drivers.transports.link import Framing, Link

T = TypeVar("T")
ATTEMPTS = 2


@dataclass(frozen=True)
class Probe:
    """A harmless request, and a regular expression that only its reply matches."""

    request: bytes
    reply: bytes

    def framing(self, data: bytearray) -> int:
        found = re.search(self.reply, data, re.DOTALL)
        return found.end() if found else 0


class Conversation:
    """Without probes, a missing reply has to turn up before anything else is asked."""

    def __init__(self, link: Link, framing: Framing, probes: tuple[Probe, Probe] | None) -> None:
        self._link = link
        self._framing = framing
        self._probes = probes
        self._in_step = True
        self._owed: list[Probe] = []  # probes that may yet be answered, oldest first

    async def tell(self, request: bytes) -> None:
        """Send a request that has no reply."""
        async with self._link.turn:
            await self._finish_last()
            await self._link.write(request)

    async def ask(
        self,
        request: bytes,
        parse: Callable[[bytes], T],
        *,
        idempotent: bool = True,
        framing: Framing | None = None,
        timeout: float | None = None,
    ) -> T:
        """Send a request and parse its reply. `parse` raises LinkError for a reply out of form."""
        attempts = ATTEMPTS if idempotent and self._probes else 1
        async with self._link.turn:
            if self._link.insist and idempotent and not self._in_step and self._probes:
                self._note(request)
                with suppress(LinkError):
                    await self._link.write(request)
            while True:
                attempts -= 1
                try:
                    await self._finish_last()
                    await self._resynchronise()
                    return await self._exchange(request, parse, framing or self._framing, timeout)
                except LinkError as error:
                    if not attempts:
                        raise LinkError(f"{_shown(request)}: {error}") from error

    async def _exchange(
        self, request: bytes, parse: Callable[[bytes], T], framing: Framing, timeout: float | None
    ) -> T:
        link, loop = self._link, asyncio.get_running_loop()
        await link.open()
        link.discard()
        deadline = loop.time() + (timeout or link.timeout)
        self._in_step = False
        self._note(request)

        async def finish() -> None:
            """Let the reply pass, for on a two-wire bus both ends cannot talk at once."""
            with suppress(LinkError):
                await link.read(framing, max(deadline - loop.time(), 0.0))
                self._in_step = self._probes is None
            link.unfinished = self._try_resynchronising
            await self._try_resynchronising()

        link.unfinished = finish
        await link.write(request)
        reply = await link.read(framing, timeout)
        link.unfinished = self._try_resynchronising
        self._in_step = self._probes is None
        try:
            result = parse(reply)
        except LinkError:
            raise
        except Exception:  # a proper reply that reports a refusal or a fault
            self._settle()
            raise
        self._settle()
        return result

    def _note(self, request: bytes) -> None:
        for probe in self._probes or ():
            if probe.request in request and probe not in self._owed:
                self._owed.append(probe)

    def _settle(self) -> None:
        self._in_step = True
        self._owed.clear()
        self._link.unfinished = None

    async def _finish_last(self) -> None:
        if self._link.unfinished is not None:
            await self._link.unfinished()
            self._link.unfinished = None

    async def _try_resynchronising(self) -> None:
        """An instrument that stays silent must not shut the others on its bus out."""
        with suppress(LinkError):
            await self._resynchronise()

    async def _resynchronise(self) -> None:
        while not self._in_step:
            if self._probes is None:
                try:
                    await self._link.read(self._framing)
                except LinkError as error:
                    raise LinkError(f"an earlier request is still unanswered ({error})") from error
                self._in_step = True
                return
            fresh = [probe for probe in self._probes if probe not in self._owed]
            probe = fresh[0] if fresh else self._owed[-1]
            self._note(probe.request)
            await self._link.write(probe.request)
            await self._link.read(probe.framing)
            self._owed = [] if fresh else [probe]
            self._in_step = bool(fresh)


def _shown(request: bytes) -> str:
    text = request.strip().replace(b"\n", b"; ")
    return repr(text.decode()) if re.fullmatch(rb"[ -~]+", text) else request.hex(" ")

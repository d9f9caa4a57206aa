"""A VISA resource, through pyvisa. Resources are never listed, since that broadcasts."""

import asyncio
import socket
from contextlib import suppress
from typing import Any

from drivers.transports.inbox import Inbox
from drivers.transports.transport import Transport, Unplugged
from drivers.transports.worker import Worker

CHUNK = 1 << 16


class _Session:
    """One opening of the resource. Its methods block, and run on the worker."""

    def __init__(self) -> None:
        self.worker = Worker()
        self.inbox = Inbox()
        self.reading: asyncio.Future[bytes] | None = None
        self.resource: Any = None

    def open(self, name: str, library: str, timeout: float, baud: int | None) -> None:
        import pyvisa

        self.resource = pyvisa.ResourceManager(library).open_resource(name, open_timeout=1500)
        self.resource.timeout = 1000 * timeout
        if name.upper().startswith("ASRL"):
            self.resource.baud_rate = baud or 9600
        elif name.upper().endswith("::SOCKET"):  # a bare stream has no end of message but this
            self.resource.read_termination = "\n"
            with suppress(AttributeError, KeyError):  # pyvisa-py leaves Nagle's 40 ms delay on
                raw = self.resource.visalib.sessions[self.resource.session].interface
                raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def read(self) -> bytes:
        return bytes(self.resource.read_raw(CHUNK))

    def received(self, reading: "asyncio.Future[bytes]") -> None:
        self.reading = None
        if reading.cancelled():
            return
        if error := reading.exception():
            self.inbox.fail(OSError(str(error)))
        else:
            self.inbox.put(reading.result())

    def close(self) -> None:
        with suppress(Exception):
            self.resource.close()


class VisaTransport:
    """A VISA read that times out may swallow part of a reply, and `clear` misses late ones. So a
    failed read ends the session, and the link opens a new one."""

    def __init__(self, resource: str, library: str, timeout: float, baud: int | None) -> None:
        self._arguments = resource, library, timeout, baud

    async def open(self) -> None:
        session = self._session = _Session()
        try:
            await session.worker.start(lambda: session.open(*self._arguments))
        except BaseException:
            session.worker.finish(session.close)
            raise

    async def close(self) -> None:
        closing = self._session.worker.finish(self._session.close)
        await asyncio.wait([closing], timeout=self._arguments[2])

    async def write(self, data: bytes) -> None:
        session = self._session
        if session.reading is not None:
            await asyncio.wait([session.reading])
        if session.inbox.failed:
            await self.close()
            await self.open()
            session = self._session
        await session.worker.start(lambda: session.resource.write_raw(data))

    async def read(self) -> bytes:
        """Only when asked, since an instrument counts a read without a query as an error."""
        session = self._session
        if session.reading is None and session.inbox.empty and not session.inbox.failed:
            session.reading = session.worker.start(session.read)
            session.reading.add_done_callback(session.received)
        return await session.inbox.take()

    def discard(self) -> None:
        self._session.inbox.clear()

    def beside(self, port: int) -> Transport:
        return Unplugged()

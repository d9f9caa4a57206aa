"""What all emulators share: cutting requests from a stream of bytes, and a watchdog timer."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from drivers.sim.wiring import Wiring
from drivers.transports.memory import Host


class Emulator(ABC):
    """`settings` are its driver's: the instrument is set up as the rig file says."""

    side_port_setting: str | None = None  # the driver's setting for its second port, if it has one

    def __init__(self, settings: Any, wiring: Wiring) -> None:
        self.settings = settings
        self.wiring = wiring

    @abstractmethod
    def request_end(self, data: bytearray) -> int:
        """Where the first whole request ends, or 0 if none has. It may drop what precedes one."""

    @abstractmethod
    def answer(self, request: bytes) -> bytes:
        """The reply, which is empty for silence."""

    def connect(self, host: Host, *, side: bool = False) -> Callable[[bytes], None]:
        pending = bytearray()

        def receive(data: bytes) -> None:
            pending.extend(data)
            while end := self.request_end(pending):
                request = bytes(pending[:end])
                del pending[:end]
                if reply := self.answer(request):
                    host.send(reply)

        return receive


class Watchdog:
    def __init__(self, expire: Callable[[], None]) -> None:
        self._expire = expire
        self._timer: asyncio.TimerHandle | None = None

    def restart(self, timeout: float) -> None:
        """A time-out of zero turns it off."""
        if self._timer is not None:
            self._timer.cancel()
        if timeout:
            self._timer = asyncio.get_running_loop().call_later(timeout, self._expire)

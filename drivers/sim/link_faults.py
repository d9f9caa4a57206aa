"""What a bad link does to an emulator's replies, and a bus that several emulators share."""

import asyncio
import random
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from drivers.transports.memory import FarEnd, Host

LINK_FAULTS = ("late", "split", "garbled", "missing", "disconnect", "overflow")
GARBLED_REACH = 8  # bytes: beyond a frame's head, the damage of some protocols could not be told


class Bus:
    """Every instrument hears every request."""

    def __init__(self, members: Sequence[FarEnd]) -> None:
        self._members = members

    def connect(self, host: Host, *, side: bool = False) -> Callable[[bytes], None]:
        receivers = [member.connect(host, side=side) for member in self._members]

        def receive(data: bytes) -> None:
            for receiver in receivers:
                receiver(data)

        return receive


class FaultyLink:
    """`chances` gives each fault's probability for each reply. A late reply comes up to four
    `timeout`s late, and holds up those behind it, as a busy instrument does."""

    def __init__(
        self, far_end: FarEnd, chances: Mapping[str, float], timeout: float, seed: str
    ) -> None:
        self.chances = dict(chances)
        self.timeout = timeout
        self.far_end = far_end
        self.random = random.Random(seed)

    def connect(self, host: Host, *, side: bool = False) -> Callable[[bytes], None]:
        return self.far_end.connect(_FaultyHost(self, host, side), side=side)

    def happens(self, fault: str) -> bool:
        return self.random.random() < self.chances.get(fault, 0.0)


class _FaultyHost:
    def __init__(self, link: FaultyLink, host: Host, side: bool) -> None:
        self._link = link
        self._host = host
        self._side = side
        self._free = 0.0
        self._waiting: deque[bytes] = deque()

    def hang_up(self) -> None:
        self._host.hang_up()

    def send(self, data: bytes) -> None:
        link, draw = self._link, self._link.random
        if link.happens("disconnect"):
            self._host.hang_up()
            return
        if self._side:  # a stream over TCP, which neither loses nor damages bytes
            if link.happens("overflow") and (overflow := getattr(link.far_end, "overflow", None)):
                overflow(draw.randint(1, 500))
        elif link.happens("missing"):
            return
        elif link.happens("garbled"):
            at = draw.randrange(min(len(data), GARBLED_REACH))
            data = data[:at] + bytes([data[at] ^ 0x80]) + data[at + 1 :]
        delay = draw.uniform(1, 4) * link.timeout if link.happens("late") else 0.0
        if link.happens("split"):
            at = draw.randint(1, len(data))
            self._deliver(data[:at], delay)
            data, delay = data[at:], draw.uniform(0.01, 0.3) * link.timeout
        self._deliver(data, delay)

    def _deliver(self, data: bytes, delay: float) -> None:
        if not delay and not self._waiting:
            self._host.send(data)
            return
        loop = asyncio.get_running_loop()
        self._free = max(self._free, loop.time()) + delay
        self._waiting.append(data)
        loop.call_at(self._free, lambda: self._host.send(self._waiting.popleft()))

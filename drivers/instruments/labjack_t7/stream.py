"""Turning the T7's stream packets into scans."""

import struct
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError, GarbledReplyError, LinkError

HEADER = struct.Struct(">HHH3sxHHH")  # transaction, protocol, length, mark, backlog, status, extra
MARK = b"\x01\x4c\x10"
OVERFLOWING, RECOVERED = 2940, 2941
FATAL = {
    2942: "the scan rate is too high",
    2943: "it lost too many scans to count",
    2944: "it reached its scan count",
    2945: "it stopped on a full buffer",
}


@dataclass(frozen=True)
class AnalogScale:
    """One input range's factory calibration."""

    positive_slope: float
    negative_slope: float
    centre: float

    def volts(self, raw: NDArray[np.uint16]) -> NDArray[np.float32]:
        return self._of_every_count.take(raw)

    @cached_property
    def _of_every_count(self) -> NDArray[np.float32]:
        offset = np.arange(1 << 16, dtype=np.float32) - np.float32(self.centre)
        offset *= np.where(offset >= 0, self.positive_slope, -self.negative_slope)
        return offset


def whole_packets(data: bytearray) -> int:
    """A framing that takes every whole packet at once."""
    end = 0
    while len(data) >= end + 6:
        following = end + 6 + int.from_bytes(data[end + 4 : end + 6])
        if following > len(data):
            break
        end = following
    return end


class ScanAssembler:
    """A scan may straddle packets. Scans are numbered, and lost ones keep their numbers."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._samples = bytearray()
        self._transaction: int | None = None
        self._next_scan = 0
        self._losses: list[tuple[int, int]] = []  # first row that may be the marker, scans lost

    def add(self, packets: bytes) -> list[tuple[int, NDArray[np.uint16]]]:
        """Runs of whole scans, each with the number of its first."""
        at = 0
        while at < len(packets):
            end = at + 6 + int.from_bytes(packets[at + 4 : at + 6])
            self._add_packet(packets[at:end])
            at = end
        whole = len(self._samples) - len(self._samples) % (2 * self._width)
        scans = np.frombuffer(self._samples[:whole], ">u2").astype(np.uint16)
        del self._samples[:whole]
        return self._split(scans.reshape(-1, self._width))

    def _add_packet(self, packet: bytes) -> None:
        if len(packet) < HEADER.size or len(packet) % 2 or packet[6:9] != MARK:
            raise GarbledReplyError(packet, "is not a stream packet")
        transaction, _, _, _, _, status, extra = HEADER.unpack_from(packet)
        if self._transaction is not None and transaction != (self._transaction + 1) % 0x10000:
            raise LinkError("a stream packet was lost, and with it the order of the channels")
        self._transaction = transaction
        if status == RECOVERED:
            self._losses.append((len(self._samples) // (2 * self._width), extra))
        elif status not in (0, OVERFLOWING):
            raise DeviceError(f"the stream ended: {FATAL.get(status, f'status {status}')}")
        self._samples += packet[HEADER.size :]

    def _split(self, scans: NDArray[np.uint16]) -> list[tuple[int, NDArray[np.uint16]]]:
        runs, taken = [], 0
        while self._losses:
            earliest, lost = self._losses[0]
            earliest = max(earliest, taken)
            markers = np.flatnonzero((scans[earliest:] == 0xFFFF).all(axis=1))
            if not len(markers):
                break
            marker = earliest + int(markers[0])
            runs.append((self._next_scan, scans[taken:marker]))
            self._next_scan += marker - taken + lost
            taken = marker + 1
            del self._losses[0]
        self._losses = [(0, lost) for _, lost in self._losses]
        runs.append((self._next_scan, scans[taken:]))
        self._next_scan += len(scans) - taken
        return [(first, run) for first, run in runs if len(run)]

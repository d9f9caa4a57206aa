"""Modbus registers over a link. The only file that imports pymodbus, whose API changes often.

pymodbus builds and decodes the frames. Its clients are not used, because they bring their own
sockets, and after a time-out they can return the previous request's registers.
"""

import struct
from collections.abc import Sequence

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    WriteMultipleRegistersRequest,
)

from drivers.errors import DeviceError, GarbledReplyError, LinkError
from drivers.transports.conversation import ATTEMPTS
from drivers.transports.link import Link

EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}


class ModbusRefusalError(DeviceError):
    """The device answered with a Modbus exception."""


def tcp_framing(data: bytearray) -> int:
    end = 6 + int.from_bytes(data[4:6])
    return end if len(data) >= max(end, 6) else 0


def pack(layout: str, *values: float) -> list[int]:
    """Registers, high word first, that hold values in a `struct` layout."""
    data = struct.pack(f">{layout}", *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def unpack(layout: str, registers: Sequence[int]) -> tuple[float, ...]:
    return struct.unpack(f">{layout}", struct.pack(f">{len(registers)}H", *registers))


class ModbusTcp:
    """Replies carry their request's number. After any failure the connection is made anew."""

    def __init__(self, link: Link, unit: int = 1) -> None:
        self._link = link
        self._unit = unit
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._transaction = 0

    async def read(self, address: int, count: int, *, idempotent: bool = True) -> list[int]:
        request = ReadHoldingRegistersRequest(address=address, count=count, dev_id=self._unit)
        return list((await self._ask(request, idempotent)).registers)

    async def write(self, address: int, registers: list[int], *, idempotent: bool = True) -> None:
        request = WriteMultipleRegistersRequest(
            address=address, registers=registers, dev_id=self._unit
        )
        await self._ask(request, idempotent)

    async def _ask(self, request: ModbusPDU, idempotent: bool) -> ModbusPDU:
        attempts = ATTEMPTS if idempotent else 1
        async with self._link.turn:
            while True:
                attempts -= 1
                try:
                    return await self._exchange(request)
                except LinkError as error:
                    await self._link.close()
                    if not attempts:
                        raise LinkError(f"register {request.address}: {error}") from error

    async def _exchange(self, request: ModbusPDU) -> ModbusPDU:
        request.transaction_id = self._transaction = self._transaction % 0xFFFF + 1
        sent = self._framer.buildFrame(request)
        await self._link.write(sent)
        while (frame := await self._link.read(tcp_framing))[:2] != sent[:2]:
            pass  # the reply to a request that was cancelled
        return _decode(self._framer, request, frame)


def _decode(framer: FramerSocket, request: ModbusPDU, frame: bytes) -> ModbusPDU:
    try:
        _, reply = framer.handleFrame(frame, request.dev_id, request.transaction_id)
    except (ModbusException, struct.error):
        reply = None
    if reply is None or reply.function_code & 0x7F != request.function_code:
        raise GarbledReplyError(frame)
    if reply.isError():
        cause = EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
        raise ModbusRefusalError(f"register {request.address}: {cause}")
    if isinstance(request, WriteMultipleRegistersRequest):
        fits = (reply.address, reply.count) == (request.address, len(request.registers))
    else:
        fits = len(reply.registers) == request.count
    if not fits:
        raise GarbledReplyError(frame, "does not fit its request")
    return reply

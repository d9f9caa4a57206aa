"""Modbus over a link. The only file that imports pymodbus, whose API changes often.

pymodbus builds and decodes the frames. Its clients are not used, because they bring their own
sockets, and after a time-out they can return the previous request's registers.
"""

import logging
import struct
from abc import ABC, abstractmethod
from collections.abc import Sequence

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from drivers.errors import DeviceError, GarbledReplyError, LinkError
from drivers.transports.conversation import ATTEMPTS, Conversation
from drivers.transports.link import Link

EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
logging.getLogger("pymodbus").addHandler(logging.NullHandler())  # bad frames are raised instead


class ModbusRefusalError(DeviceError):
    """The device answered with a Modbus exception."""


def _tcp_framing(data: bytearray) -> int:
    end = 6 + int.from_bytes(data[4:6])
    return end if len(data) >= max(end, 6) else 0


def _rtu_framing(data: bytearray) -> int:
    if len(data) < 5:
        return 0
    end = 5 if data[1] & 0x80 else 5 + data[2] if data[1] <= 4 else 8
    return end if len(data) >= end else 0


def pack(layout: str, *values: float) -> list[int]:
    """Registers, high word first, that hold values in a `struct` layout."""
    data = struct.pack(f">{layout}", *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def unpack(layout: str, registers: Sequence[int]) -> tuple[float, ...]:
    return struct.unpack(f">{layout}", struct.pack(f">{len(registers)}H", *registers))


class Modbus(ABC):
    def __init__(self, framer: type[FramerRTU | FramerSocket], unit: int) -> None:
        self._framer = framer(DecodePDU(is_server=False))
        self._unit = unit

    async def read(self, address: int, count: int, *, idempotent: bool = True) -> list[int]:
        request = register_message.ReadHoldingRegistersRequest(address=address, count=count)
        return list((await self._ask(request, idempotent)).registers)

    async def read_inputs(self, address: int, count: int) -> list[int]:
        request = register_message.ReadInputRegistersRequest(address=address, count=count)
        return list((await self._ask(request, True)).registers)

    async def read_coil(self, address: int) -> bool:
        return (await self._ask(bit_message.ReadCoilsRequest(address=address, count=1), True)).bits[
            0
        ]

    async def write(self, address: int, registers: list[int], *, idempotent: bool = True) -> None:
        request = register_message.WriteMultipleRegistersRequest(
            address=address, registers=registers
        )
        await self._ask(request, idempotent)

    async def write_one(self, address: int, register: int) -> None:
        request = register_message.WriteSingleRegisterRequest(address=address, registers=[register])
        await self._ask(request, True)

    async def write_coil(self, address: int, on: bool) -> None:
        await self._ask(bit_message.WriteSingleCoilRequest(address=address, bits=[on]), True)

    @abstractmethod
    async def _ask(self, request: ModbusPDU, idempotent: bool) -> ModbusPDU: ...

    def _encode(self, request: ModbusPDU) -> bytes:
        request.dev_id = self._unit
        return self._framer.buildFrame(request)

    def _decode(self, request: ModbusPDU, frame: bytes) -> ModbusPDU:
        try:
            _, reply = self._framer.handleFrame(frame, request.dev_id, request.transaction_id)
        except (ModbusException, struct.error):
            reply = None
        function = request.function_code
        if reply is None or reply.function_code & 0x7F != function:
            raise GarbledReplyError(frame)
        if reply.isError():
            cause = EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
            raise ModbusRefusalError(f"register {request.address}: {cause}")
        if function in (3, 4):
            fits = len(reply.registers) == request.count
        else:
            fits = bool(reply.bits) if function == 1 else reply.address == request.address
        if not fits:
            raise GarbledReplyError(frame, "does not fit its request")
        return reply


class ModbusTcp(Modbus):
    """Replies carry their request's number. After any failure the connection is made anew."""

    def __init__(self, link: Link, unit: int = 1) -> None:
        super().__init__(FramerSocket, unit)
        self._link = link

    async def _ask(self, request: ModbusPDU, idempotent: bool) -> ModbusPDU:
        attempts = ATTEMPTS if idempotent else 1
        async with self._link.turn():
            while True:
                attempts -= 1
                try:
                    return await self._exchange(request)
                except LinkError as error:
                    await self._link.close()
                    if not attempts:
                        raise LinkError(f"register {request.address}: {error}") from error

    async def _exchange(self, request: ModbusPDU) -> ModbusPDU:
        request.transaction_id = self._link.transaction = self._link.transaction % 0xFFFF + 1
        sent = self._encode(request)
        await self._link.write(sent)
        while (frame := await self._link.read(_tcp_framing))[:2] != sent[:2]:
            pass  # the reply to a request that was cancelled
        return self._decode(request, frame)


class ModbusRtu(Modbus):
    """A reply does not say which register it holds, and there is no request that every device
    answers distinctly. So after a time-out nothing is asked until the missing reply has come."""

    def __init__(self, link: Link, unit: int = 1) -> None:
        super().__init__(FramerRTU, unit)
        self._conversation = Conversation(link, _rtu_framing, None)

    async def _ask(self, request: ModbusPDU, idempotent: bool) -> ModbusPDU:
        return await self._conversation.ask(
            self._encode(request), lambda frame: self._decode(request, frame), idempotent=idempotent
        )

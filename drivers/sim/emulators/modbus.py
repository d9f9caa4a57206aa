"""The server's side of Modbus, written apart from pymodbus so that each checks the other."""

import struct
from abc import abstractmethod

from drivers.sim.emulator import Emulator


class ModbusError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class ModbusTcpEmulator(Emulator):
    @abstractmethod
    def read(self, address: int, count: int) -> bytes: ...

    @abstractmethod
    def write(self, address: int, data: bytes) -> None: ...

    def request_end(self, data: bytearray) -> int:
        end = 6 + int.from_bytes(data[4:6])
        return end if len(data) >= max(end, 6) else 0

    def answer(self, request: bytes) -> bytes:
        if len(request) < 8:
            return b""
        reply = request[6:7] + self.obey(request[7:])
        return request[:4] + len(reply).to_bytes(2) + reply

    def obey(self, message: bytes) -> bytes:
        function = message[0]
        try:
            if function not in (3, 16) or len(message) < 5:
                raise ModbusError(1)
            address, count = struct.unpack_from(">HH", message, 1)
            if not 1 <= count <= 125 or (function == 16 and len(message) != 6 + 2 * count):
                raise ModbusError(3)
            if function == 3:
                return bytes([function, 2 * count]) + self.read(address, count)
            self.write(address, message[6:])
            return message[:5]
        except ModbusError as error:
            return bytes([function | 0x80, error.code])

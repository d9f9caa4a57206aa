"""Any Modbus RTU or TCP instrument, described in the rig file."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from drivers.device import Driver, Terminal, Usage, setting
from drivers.errors import DeviceError
from drivers.instruments.described import DescribedTerminal, write_in_turn
from drivers.transports.link import Link
from drivers.transports.modbus import ModbusRtu, ModbusTcp, pack, unpack

LAYOUTS = {"u16": "H", "i16": "h", "u32": "I", "i32": "i", "f32": "f"}


@dataclass(frozen=True, kw_only=True)
class ModbusTerminal(DescribedTerminal):
    register: int = setting(low=0, high=0xFFFF)  # counted from zero
    table: Literal["holding", "input", "coil"] = setting("holding")
    type: Literal["u16", "i16", "u32", "i32", "f32"] = setting("u16")
    word_order: Literal["high-first", "low-first"] = setting("high-first")

    def number(self, value: float) -> float:
        return self.to_device(value) if self.type == "f32" else round(self.to_device(value))

    def ordered(self, registers: list[int]) -> list[int]:
        return registers if self.word_order == "high-first" else registers[::-1]


class ModbusDevice(Driver):
    @dataclass(frozen=True)
    class Settings:
        terminals: dict[str, ModbusTerminal] = setting()
        protocol: Literal["rtu", "tcp"] = setting()
        address: int = setting(1, low=1, high=255)

    settings: Settings
    baud = 9600

    def __init__(self, link: Link, settings: Settings, usage: Usage) -> None:
        super().__init__(link, settings, usage)
        self._modbus = (ModbusRtu if settings.protocol == "rtu" else ModbusTcp)(
            link, settings.address
        )

    def terminals(self) -> Mapping[str, Terminal]:
        return {
            name: each.terminal(each.table != "input", True, each.table == "coil")
            for name, each in self.settings.terminals.items()
        }

    async def connect(self) -> str:
        """Modbus has no identity that every device gives, so it must answer for its registers."""
        for name in (*self.usage.inputs, *self.usage.outputs):
            if name in self.usage.inputs or self.settings.terminals[name].read_back:
                await self.read(name)
        return f"Modbus device at address {self.settings.address}"

    async def write(self, levels: Mapping[str, float]) -> None:
        await write_in_turn(levels, self.link, self._send, self._confirm)

    async def _send(self, name: str, level: float) -> None:
        each = self.settings.terminals[name]
        if each.table == "coil":
            await self._modbus.write_coil(each.register, bool(level))
            return
        try:
            registers = each.ordered(pack(LAYOUTS[each.type], each.number(level)))
        except struct.error:
            raise DeviceError(f"{name}: {each.number(level)} does not fit in {each.type}") from None
        if len(registers) == 1:
            await self._modbus.write_one(each.register, registers[0])
        else:
            await self._modbus.write(each.register, registers)

    async def _confirm(self, name: str, level: float) -> None:
        each = self.settings.terminals[name]
        if each.read_back:
            stored = level if each.table == "coil" else each.from_device(each.number(level))
            each.confirm(name, stored, await self.read(name))

    async def read(self, terminal: str) -> float:
        each = self.settings.terminals[terminal]
        if each.table == "coil":
            return float(await self._modbus.read_coil(each.register))
        read = self._modbus.read if each.table == "holding" else self._modbus.read_inputs
        registers = await read(each.register, int(each.type[1:]) // 16)
        return each.from_device(unpack(LAYOUTS[each.type], each.ordered(registers))[0])

"""Where a device is: on a serial port, at a TCP address, or at a VISA resource."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from bench.errors import InputError
from bench.rig.tables import DeviceTable

KINDS = ("serial", "tcp", "visa")
EXAMPLES = {
    "serial": 'serial = "/dev/ttyUSB0" or "COM3"',
    "tcp": 'tcp = "HOST:PORT"',
    "visa": 'visa = "TCPIP::HOST::PORT::SOCKET"',
}


@dataclass(frozen=True)
class Address:
    """Devices at the same address share a link."""

    kind: str
    text: str

    @property
    def host_and_port(self) -> tuple[str, int]:
        host, _, port = self.text.rpartition(":")
        return host.strip("[]"), int(port)


def address_of(table: DeviceTable) -> Address | None:
    given = [Address(kind, text) for kind in KINDS if (text := getattr(table, kind))]
    if len(given) > 1:
        raise InputError("give only one of `serial`, `tcp` and `visa`")
    if table.tcp:
        found = re.fullmatch(r"[^\s/]+:([0-9]{1,5})", table.tcp)
        if not found or not 0 < int(found[1]) < 65536:
            raise InputError(f'tcp: "{table.tcp}" is not of the form HOST:PORT')
    return given[0] if given else None


def check_shared_links(lines: Mapping[str, tuple[Address | None, object]]) -> None:
    """`lines` gives each device's address, and the settings of the line that it expects."""
    first: dict[Address, str] = {}
    for name, (address, settings) in lines.items():
        if address is not None and lines[first.setdefault(address, name)][1] != settings:
            raise InputError(
                f"devices.{name}: it shares {address.text} with {first[address]}, "
                "so both need the same `baud` and `serial_format`"
            )

"""A rig file, checked and in SI."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.rig.calibration import Calibration
from bench.rig.tables import DeviceTable, RigTable, SignalTable
from drivers.device import Driver, Terminal, Usage
from drivers.transports.link import Link
from models.contract import Model


def command_channel(line: str) -> str:
    """The name under which an output line's commands are recorded."""
    return f"{line}_command"


@dataclass(frozen=True)
class Device:
    name: str
    table: DeviceTable
    driver: type[Driver]
    settings: Any
    usage: Usage
    timeout: float
    terminals: Mapping[str, Terminal]

    def make(self, link: Link) -> Driver:
        return self.driver(link, self.settings, self.usage)


@dataclass(frozen=True)
class Signal:
    name: str
    table: SignalTable
    terminal: Terminal
    calibration: Calibration
    poll_interval: float | None

    @property
    def unit(self) -> str:
        return self.calibration.unit


@dataclass(frozen=True)
class Output:
    """A line is one terminal, under the name of the model input that it drives."""

    name: str
    role: str
    device: str
    lines: Mapping[str, str]
    calibration: Calibration
    safe: Mapping[str, float]
    low: float = 0.0
    high: float = 1.0
    feedback: str | None = None
    tolerance: float = 0.0
    settle: float = 0.0
    timeout: float = 0.0
    rate: float = math.inf

    @property
    def unit(self) -> str:
        return self.calibration.unit

    def raw(self, values: Mapping[str, float]) -> dict[str, float]:
        """The terminals' levels for these values of the lines."""
        return {
            self.lines[line]: round(float(self.calibration.to_raw(value)), 9) + 0.0
            for line, value in values.items()
        }


@dataclass(frozen=True)
class Rig:
    path: Path
    text: str
    table: RigTable
    devices: Mapping[str, Device]
    outputs: Mapping[str, Output]  # in the order in which they are made safe
    signals: Mapping[str, Signal]
    model: Model[Any] | None
    model_values: Mapping[str, Any]

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def model_name(self) -> str | None:
        return self.table.model.name if self.table.model else None

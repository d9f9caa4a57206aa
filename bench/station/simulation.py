"""Wiring a rig file's devices to a simulated plant."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bench import discovery
from bench.errors import InputError, located, unknown
from bench.parameters import Parameter, build
from bench.rig.rig import Device, Rig, Signal
from bench.units.parsing import Conversion, conversion, quantity
from drivers.device import Driver
from drivers.sim.emulator import Emulator
from drivers.sim.plant import PlantKind
from drivers.sim.sensor import Sensor, SensorSpec
from drivers.sim.stand_in import StandIn
from drivers.sim.wiring import Wiring
from drivers.sim.world import World
from drivers.transports.link import Link
from drivers.transports.memory import MemoryTransport
from drivers.transports.transport import Unplugged


def plant_kind(rig: Rig) -> PlantKind | None:
    """A plant is registered under its model's name."""
    entry = discovery.registered("plant").get(rig.model_name or "")
    kind: PlantKind | None = entry.load() if entry else None
    return kind


def check_wiring(rig: Rig) -> None:
    """An output that drives nothing, beside an input that nothing drives, is a slip of the pen."""
    kind = plant_kind(rig)
    inputs = [*(kind.inputs if kind else ()), *(rig.model.inputs if rig.model else ())]
    lines = {line: output.name for output in rig.outputs.values() for line in output.lines}
    if idle := [name for name in dict.fromkeys(inputs) if name not in lines]:
        for line, output in lines.items():
            if line not in inputs and rig.table.outputs[output].modelled:
                raise InputError(
                    f"{rig.path}: outputs.{output}: {unknown('model input', line, idle)} "
                    "(see `drives`, or set `modelled = false`)"
                )


@dataclass(frozen=True)
class FaultSize:
    value: float
    unit: str


def parse_faults(rig: Rig, given: Mapping[str, str | None]) -> dict[str, FaultSize]:
    kind = plant_kind(rig)
    known, sizes = kind.faults if kind else {}, {}
    for name, text in given.items():
        if name not in known:
            raise unknown("fault", name, known)
        fault = known[name]
        size = Parameter(name, float, unit=fault.unit, low=fault.low, high=fault.high)
        with located(f"fault {name}"):
            sizes[name] = FaultSize(fault.size if text is None else size.parse(text), fault.unit)
    return sizes


class Simulation:
    """The same seed gives the same plant, and each sensor the same noise."""

    def __init__(self, rig: Rig, faults: Mapping[str, FaultSize], seed: int) -> None:
        self._rig = rig
        self._seed = seed
        kind = plant_kind(rig)
        self._units = {**kind.inputs, **kind.outputs} if kind else {}
        self._inputs = dict.fromkeys(kind.inputs if kind else (), 0.0)
        self._to_plant: dict[str, Conversion] = {}
        with located(rig.path):
            for output in rig.outputs.values():
                for line, safe in output.safe.items():
                    with located(f"outputs.{output.name}"):
                        unit = self._units.setdefault(line, output.unit)
                        self._to_plant[line] = conversion(output.unit, unit)
                    self._inputs[line] = self._to_plant[line](safe)
            self._sensors = {name: self._sensor(signal) for name, signal in rig.signals.items()}
        plant = None
        if kind and rig.model:
            nominal = build(rig.model.parameters, rig.model_values)
            sizes = {name: fault.value for name, fault in faults.items()}
            with located("the simulated plant"):
                plant = kind.build(nominal, sizes, self._random("plant"))
        self.world = World(plant, self._inputs, [sensor for sensor, _ in self._sensors.values()])

    def wiring(self, device: str) -> Wiring:
        drives = {
            terminal: (
                line,
                lambda raw, c=output.calibration, f=self._to_plant[line]: f(c.to_si(raw)),
            )
            for output in self._rig.outputs.values()
            if output.device == device
            for line, terminal in output.lines.items()
        }
        senses = {
            signal.table.terminal: (sensor, lambda x, c=signal.calibration, f=to_si: c.to_raw(f(x)))
            for name, signal in self._rig.signals.items()
            if signal.table.device == device
            for sensor, to_si in [self._sensors[name]]
        }
        return Wiring(self.world, drives, senses)

    def emulator(self, device: Device) -> Emulator | None:
        """An emulator is registered under its driver's name."""
        entry = discovery.registered("emulator").get(device.table.driver)
        made: Emulator | None = None
        if entry:
            made = entry.load()(device.settings, self.wiring(device.name))
        return made

    def drivers(self) -> dict[str, Driver]:
        """The real drivers on in-memory links, and stand-ins where there is no emulator."""
        drivers: dict[str, Driver] = {}
        for name, device in self._rig.devices.items():
            if emulator := self.emulator(device):
                link = Link(MemoryTransport(emulator, device.usage.baud), device.timeout)
                drivers[name] = device.make(link)
            else:
                drivers[name] = StandIn(device.make(Link(Unplugged())), self.wiring(name))
        return drivers

    def _random(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self._seed, zlib.crc32(purpose.encode())])

    def _sensor(self, signal: Signal) -> tuple[Sensor, Conversion]:
        """The sensor, and the conversion from its source's unit to the signal's."""
        table, place = signal.table.simulate, f"signals.{signal.name}.simulate"
        source = table.source or signal.name
        if table.value is not None:
            source = f"constant {signal.name}"
            with located(f"{place}.value"):
                self._inputs[source] = quantity(table.value, signal.unit)
            self._units[source] = signal.unit
        if source not in self._units:
            raise InputError(
                f"signals.{signal.name}: {unknown('simulated signal', source, self._units)} "
                "Set `simulate.source`, or a constant `simulate.value`."
            )
        with located(f"signals.{signal.name}"):
            to_si = conversion(self._units[source], signal.unit)

        def size(key: str, unit: str) -> float:
            text = getattr(table, key)
            with located(f"{place}.{key}"):
                return 0.0 if text is None else abs(quantity(text, unit, difference=True))

        noise, offset = size("noise", signal.unit), size("offset", signal.unit)
        spec = SensorSpec(noise, offset, size("gain", ""), size("bandwidth", "Hz") or None)
        return Sensor(source, spec, self._random(f"signal {signal.name}")), to_si

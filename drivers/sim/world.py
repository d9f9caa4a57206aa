"""A plant on the event loop's clock. It advances only when something is commanded or sampled."""

import asyncio
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from drivers.sim.plant import Plant
from drivers.sim.sensor import Sensor
from models.contract import Array

LONGEST_BLOCK = 1 << 14
BARE_INTERVAL = 1e-4  # s, when there is no plant


class Tap:
    """Samples sensors at even times, from the plant's own grid."""

    def __init__(self, sensors: Sequence[Sensor], start: float, interval: float) -> None:
        self.sensors = sensors
        self._start = start
        self._interval = interval
        self._taken = self._handed_over = 0
        self._blocks: list[list[Array]] = []

    def offer(self, grid: Array, traces: Mapping[Sensor, Array]) -> None:
        due = int((grid[-1] - self._start) / self._interval + 1e-6) + 1
        if due > self._taken and grid[-1] >= self._start:
            times = self._start + np.arange(self._taken, due) * self._interval
            self._blocks.append([np.interp(times, grid, traces[s]) for s in self.sensors])
            self._taken = due

    def take(self) -> tuple[int, list[Array]]:
        """How many samples there are since the last call, and each sensor's."""
        blocks, self._blocks = self._blocks, []
        columns = blocks[0] if blocks else [np.empty(0)] * len(self.sensors)
        if len(blocks) > 1:
            columns = [np.concatenate(each) for each in zip(*blocks, strict=True)]
        count, self._handed_over = self._taken - self._handed_over, self._taken
        return count, [s.corrupt(x) for s, x in zip(self.sensors, columns, strict=True)]


class World:
    """A sensor may follow one of the plant's outputs, or an input as it is commanded."""

    def __init__(
        self, plant: Plant | None, inputs: Mapping[str, float], sensors: Sequence[Sensor]
    ) -> None:
        self._plant = plant
        self._interval = plant.interval if plant else BARE_INTERVAL
        self.targets = dict(inputs)  # where each input is, or is heading
        self._ramps: dict[str, tuple[tuple[float, float], tuple[float, float]]] = {}
        self.on_command: Callable[[], None] = lambda: None
        self._sensors = sensors
        self._is_direct = plant is None and not any(sensor.lags for sensor in sensors)
        self._taps: list[Tap] = []
        self._origin: float | None = None
        self._ticks = 0
        self._advance(1)  # gives every sensor a value, and compiles before any clock runs

    def now(self) -> float:
        """Advance to the present, and return it in the plant's time."""
        time = asyncio.get_running_loop().time()
        if self._origin is None:
            self._origin = time - self._ticks * self._interval
        while (due := int((time - self._origin) / self._interval + 1e-6) - self._ticks) > 0:
            self._advance(min(due, LONGEST_BLOCK))
        return time - self._origin

    def command(self, inputs: Mapping[str, float], over: float = 0.0) -> None:
        """Step the inputs, or ramp them from where they are in `over` seconds."""
        self.now()
        start = self._ticks * self._interval
        for name, target in inputs.items():
            if over > 0:
                value = float(self._input(name, np.array([start]))[0])
                self._ramps[name] = (start, start + over), (value, target)
            else:
                self._ramps.pop(name, None)
            self.targets[name] = target
        self.on_command()

    def operate(self, action: str, values: Mapping[str, float]) -> None:
        if self._plant is None:
            raise KeyError(action)
        self.now()
        self._plant.operate(action, values)

    def sense(self, sensor: Sensor) -> float:
        self.now()
        return sensor.reading()

    def tap(self, sensors: Sequence[Sensor], interval: float) -> Tap:
        """Start sampling now."""
        self._taps.append(Tap(sensors, self.now(), interval))
        return self._taps[-1]

    def remove(self, tap: Tap) -> None:
        self._taps.remove(tap)

    def _input(self, name: str, times: Array) -> Array:
        if name in self._ramps:
            return np.interp(times, *self._ramps[name])
        values = np.empty(len(times))
        values.fill(self.targets[name])
        return values

    def _advance(self, count: int) -> None:
        if self._is_direct and not (self._ramps or self._taps):
            for sensor in self._sensors:
                sensor.level = self.targets[sensor.source]
            self._ticks += count
            return
        grid = np.arange(self._ticks, self._ticks + count + 1) * self._interval
        signals = {name: self._input(name, grid[1:]) for name in self.targets}
        if self._plant:
            signals.update(self._plant.advance(count, signals))
        traces = {s: s.follow(signals[s.source], self._interval) for s in self._sensors}
        self._ticks += count
        for tap in self._taps:
            tap.offer(grid, traces)

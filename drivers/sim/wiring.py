"""The wires between one instrument's terminals and the plant, in the instrument's raw units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from drivers.sim.sensor import Sensor
from drivers.sim.world import World
from models.contract import Array

Conversion: TypeAlias = Callable[[Any], Any]  # of a float or an array


@dataclass
class Wiring:
    """A terminal with no wire drives nothing and reads zero."""

    world: World
    drives: Mapping[str, tuple[str, Conversion]] = field(default_factory=dict)  # to a plant input
    senses: Mapping[str, tuple[Sensor, Conversion]] = field(default_factory=dict)

    def drive(self, levels: Mapping[str, float], over: float = 0.0) -> None:
        wired = ((self.drives[t], level) for t, level in levels.items() if t in self.drives)
        self.world.command({name: float(to_si(level)) for (name, to_si), level in wired}, over)

    def sense(self, terminal: str, unwired: float = 0.0) -> float:
        if terminal not in self.senses:
            return unwired
        sensor, to_raw = self.senses[terminal]
        return float(to_raw(self.world.sense(sensor)))


class Sampler:
    """Even samples of some terminals, from now until `stop`."""

    def __init__(self, wiring: Wiring, terminals: Sequence[str], interval: float) -> None:
        self._world = wiring.world
        self._wired = {t: wiring.senses[t] for t in terminals if t in wiring.senses}
        self._terminals = terminals
        self._tap = self._world.tap([sensor for sensor, _ in self._wired.values()], interval)

    def take(self) -> tuple[int, dict[str, Array]]:
        """How many samples there are since the last call, and each terminal's."""
        self._world.now()
        count, columns = self._tap.take()
        samples = {
            terminal: to_raw(column)
            for (terminal, (_, to_raw)), column in zip(self._wired.items(), columns, strict=True)
        }
        return count, {t: samples[t] if t in samples else np.zeros(count) for t in self._terminals}

    def stop(self) -> None:
        self._world.remove(self._tap)

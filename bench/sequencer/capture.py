"""A named stretch of a run's record."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from bench.errors import BenchError, unknown
from bench.store.marks import flaws
from bench.store.recorder import Recorder
from bench.trace import Trace
from models.contract import Array


class Capture(Mapping[str, Trace]):
    """Once its block has ended, it maps each channel to its trace, timed from the block's start.

    Taking a trace that has a gap, clipping or a NaN fails the run.
    """

    def __init__(
        self,
        name: str,
        recorder: Recorder,
        commands: Mapping[str, float],
        on_problem: Callable[[str, str], None],
    ) -> None:
        self.name = name
        self.start = self.end = recorder.clock()
        self._recorder = recorder
        self._commands = commands  # as they stood at the start
        self._on_problem = on_problem
        self._positions = [recorder.position]
        self._groups: dict[int, tuple[Array, list[Array]]] = {}
        self._reported: set[str] = set()

    def __iter__(self) -> Iterator[str]:
        return iter(self._recorder.channels)

    def __len__(self) -> int:
        return len(self._recorder.channels)

    def __contains__(self, channel: object) -> bool:
        return channel in self._recorder.channels

    def __getitem__(self, channel: str) -> Trace:
        if channel not in self:
            raise KeyError(str(unknown("channel", channel, self)))
        if len(self._positions) == 1:
            raise BenchError(f'the capture "{self.name}" can be read only after its block')
        group, unit = self._recorder.channels[channel]
        if group.number not in self._groups:
            self._groups[group.number] = self._recorder.read_back(group, *self._positions)
        time, columns = self._groups[group.number]
        span = slice(np.searchsorted(time, self.start), np.searchsorted(time, self.end, "right"))
        time, values = time[span] - self.start, columns[group.names.index(channel)][span].copy()
        if channel in self._commands:
            time, values = np.append(0.0, time), np.append(self._commands[channel], values)
        trace = Trace(
            time, values, unit, flaws(self._recorder.marks, channel, self.start, self.end)
        )
        if trace.problems() and channel not in self._reported:
            self._reported.add(channel)
            self._on_problem(channel, "; ".join(trace.problems()))
        return trace

    def _complete(self) -> None:
        self._positions[1:] = [self._recorder.position]
        self._groups.clear()

    def _first_command(self) -> float:
        """When an output was first commanded in it, or else its start."""
        times = (time for name in self._commands for time in self[name].time[1:2])
        return self.start + float(min(times, default=0.0))

    def _in_run_time(self, channel: str) -> Trace:
        trace = self[channel]
        return replace(trace, time=trace.time + self.start)

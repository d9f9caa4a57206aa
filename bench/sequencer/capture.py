"""A named stretch of a run's record."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bench.analysis.experiment import Experiment, channels_for, make_experiment
from bench.errors import BenchError, unknown
from bench.long_arrays import PART, by_parts
from bench.store.marks import flaws
from bench.store.recorder import Recorder
from bench.trace import Trace
from models.contract import Array, Model

SHORT = 1 << 23  # bytes of journal, up to which channels that share their times are read together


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
        self._kept: dict[str, tuple[Array, Array]] = {}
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
        trace = self._read(channel)
        self._report(channel, trace.problems())
        return replace(trace, time=trace.time.copy(), values=trace.values.copy())

    async def _experiment(self, model: Model[Any], outputs: Iterable[str]) -> Experiment:
        """A long capture is read off the event loop, and stays on the disk."""

        def read() -> tuple[Experiment, dict[str, tuple[str, ...]]]:
            traces = {channel: self._read(channel) for channel in columns.values()}
            experiment = make_experiment(model, traces, wanted)
            return experiment, {channel: trace.problems() for channel, trace in traces.items()}

        wanted = list(outputs)
        columns = channels_for(model, self, wanted)
        experiment, problems = await asyncio.to_thread(read)
        for channel, found in problems.items():
            self._report(channel, found)
        return experiment

    def _read(self, channel: str) -> Trace:
        time, values = self._kept.get(channel) or self._read_back(channel)
        span = slice(np.searchsorted(time, self.start), np.searchsorted(time, self.end, "right"))
        time, values = by_parts(lambda part: part - self.start, time[span]), values[span]
        if channel in self._commands:
            time, values = np.append(0.0, time), np.append(self._commands[channel], values)
        found = flaws(self._recorder.marks, channel, self.start, self.end)
        return Trace(time, values, self._recorder.channels[channel][1], found)

    def _read_back(self, channel: str) -> tuple[Array, Array]:
        if len(self._positions) == 1:
            raise BenchError(f'the capture "{self.name}" can be read only after its block')
        first, last = self._positions
        names = self._recorder.channels[channel][0].names if last - first < SHORT else (channel,)
        time, columns = self._recorder.read_back(names, first, last)
        read = {name: (time, column) for name, column in zip(names, columns, strict=True)}
        if len(time) <= PART:
            self._kept |= read
        return read[channel]

    def _report(self, channel: str, problems: tuple[str, ...]) -> None:
        if problems and channel not in self._reported:
            self._reported.add(channel)
            self._on_problem(channel, "; ".join(problems))

    def _complete(self) -> None:
        self._positions[1:] = [self._recorder.position]
        self._kept.clear()

    def _first_command(self) -> float:
        """When an output was first commanded in it, or else its start."""
        times = (time for name in self._commands for time in self[name].time[1:2])
        return self.start + float(min(times, default=0.0))

    def _in_run_time(self, channel: str) -> Trace:
        trace = self[channel]
        return replace(trace, time=trace.time + self.start)

"""Recording every signal throughout a run: streams as they come, and polls at their rates."""

import asyncio
import math
from collections.abc import Callable, Coroutine, Mapping
from contextlib import aclosing
from typing import Any

import numpy as np

from bench.errors import BenchError, unknown
from bench.rig.rig import Rig, Signal
from bench.station.instrument import Instrument
from bench.store.marks import flaws
from bench.store.recorder import Recorder
from bench.trace import Trace
from drivers.device import Block
from models.contract import Array

STREAM_PATIENCE = 5.0  # s that a stream may lag before waiting for it is an error
# Takes a signal's name, a start, an interval and values in SI. It must be quick.
SampleListener = Callable[[str, float, float, Array], None]


class Acquisition:
    def __init__(self, rig: Rig, instruments: Mapping[str, Instrument], recorder: Recorder) -> None:
        self.listeners: list[SampleListener] = []
        self._signals = rig.signals
        self._instruments = instruments
        self._recorder = recorder
        self._epoch = asyncio.get_running_loop().time() - recorder.clock()
        self._streams: dict[str, list[Signal]] = {}
        for signal in rig.signals.values():
            if signal.terminal.streams:
                self._streams.setdefault(signal.table.device, []).append(signal)
            else:
                recorder.channel_group({signal.name: signal.unit}, "signal")
        for signals in self._streams.values():
            recorder.channel_group({signal.name: signal.unit for signal in signals}, "signal")
        self._reached = dict.fromkeys(self._streams, -math.inf)  # the time of the last sample
        self._arrived = asyncio.Event()

    def monitors(self) -> list[Coroutine[Any, Any, None]]:
        """What has to keep running. None of it returns."""
        polled = (signal for signal in self._signals.values() if signal.poll_interval)
        return [*map(self._stream, self._streams), *map(self._poll, polled)]

    async def catch_up(self, time: float) -> None:
        """Wait until every stream has delivered its samples up to `time`."""
        try:
            async with asyncio.timeout(STREAM_PATIENCE):
                while any(reached < time for reached in self._reached.values()):
                    self._arrived.clear()
                    await self._arrived.wait()
        except TimeoutError:
            behind = min(self._reached, key=self._reached.__getitem__)
            raise BenchError(
                f"{behind}: its stream is more than {STREAM_PATIENCE:g} s late"
            ) from None

    async def read(self, name: str, over: float) -> Trace:
        """Fresh samples for `over` seconds, and at least one."""
        if name not in self._signals:
            raise unknown("signal", name, self._signals)
        signal, recorder = self._signals[name], self._recorder
        start, position = recorder.clock(), recorder.position
        if signal.terminal.streams:
            await asyncio.sleep(over)
            await self.catch_up(recorder.clock())
            group = recorder.channels[name][0]
            time, columns = recorder.read_back(group, position, recorder.position)
            first = int(np.searchsorted(time, start))
            span = slice(first, max(int(np.searchsorted(time, start + over)), first + 1))
            time, values = time[span], columns[group.names.index(name)][span]
        else:
            readings = [await self._read_once(signal)]
            while recorder.clock() < start + over:
                readings.append(await self._read_once(signal))
            time, values = np.array(readings).T
        end = float(time[-1]) if len(time) else start
        return Trace(time, values, signal.unit, flaws(recorder.marks, name, start, end))

    async def _read_once(self, signal: Signal) -> tuple[float, float]:
        raw = await self._instruments[signal.table.device].read(signal.table.terminal)
        time = self._recorder.clock()
        values = self._calibrate(signal, time, 0.0, np.array([raw], float))
        self._recorder.samples(self._recorder.channels[signal.name][0], (time, 0.0), [values])
        self._announce(signal, time, 0.0, values)
        return time, float(values[0])

    async def _poll(self, signal: Signal) -> None:
        assert signal.poll_interval is not None
        due = self._recorder.clock()
        while True:
            await self._read_once(signal)
            due = max(due + signal.poll_interval, self._recorder.clock())
            await asyncio.sleep(due - self._recorder.clock())

    async def _stream(self, device: str) -> None:
        instrument = self._instruments[device]
        with instrument.named_errors():
            async with aclosing(instrument.driver.stream()) as blocks:
                async for block in blocks:
                    self._keep(device, block)

    def _keep(self, device: str, block: Block) -> None:
        signals, start = self._streams[device], block.start - self._epoch
        previous = self._reached[device]
        if math.isfinite(previous) and start - previous > 1.5 * block.interval:
            names = [signal.name for signal in signals]
            lost = {"start": previous + block.interval, "end": start - block.interval}
            self._recorder.add("mark", kind="gap", channels=names, **lost)
        columns = [
            self._calibrate(signal, start, block.interval, block.values[signal.table.terminal])
            for signal in signals
        ]
        group = self._recorder.channels[signals[0].name][0]
        self._recorder.samples(group, (start, block.interval), columns)
        self._reached[device] = start + (len(columns[0]) - 1) * block.interval
        self._arrived.set()
        for signal, values in zip(signals, columns, strict=True):
            self._announce(signal, start, block.interval, values)

    def _calibrate(self, signal: Signal, start: float, interval: float, raw: Array) -> Array:
        terminal, calibration = signal.terminal, signal.calibration
        low, high = calibration.low, calibration.high
        if not (terminal.writes or terminal.digital):
            low, high = max(low, terminal.low), min(high, terminal.high)
        if raw.min() <= low or raw.max() >= high:
            first, last = start + interval * np.flatnonzero((raw <= low) | (raw >= high))[[0, -1]]
            self._recorder.add(
                "mark", kind="clipped", channels=[signal.name], start=first, end=last
            )
        values: Array = calibration.to_si(raw).astype(raw.dtype, copy=False)
        return values

    def _announce(self, signal: Signal, start: float, interval: float, values: Array) -> None:
        for listener in self.listeners:
            listener(signal.name, start, interval, values)

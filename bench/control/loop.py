"""A fixed-rate loop from one signal to one set-point."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from bench.control.pid import Tick
from bench.control.stimuli import Stimulus
from bench.errors import BenchError, InputError
from bench.station.outputs import Setpoint
from bench.station.station import Station
from bench.store.recorder import Recorder
from models.moves import Move


@dataclass(frozen=True)
class Timing:
    rate: float
    stale: float
    overruns: int


class Loop:
    """It holds `reference` until told to follow a stimulus. `period`, `jitter` (their standard
    deviation) and `overruns` (periods that were missed) cover the ticks so far."""

    def __init__(
        self,
        station: Station,
        recorder: Recorder,
        output: Setpoint,
        signal: str,
        controller: Callable[[Tick], float],
        timing: Timing,
    ) -> None:
        self.reference = math.nan
        self.period = self.jitter = 0.0
        self.overruns = 0
        self._acquisition, self._recorder = station.acquisition, recorder
        self._output, self._signal, self._controller = output, signal, controller
        self._timing = timing
        self._following: tuple[Stimulus | Move, Callable[[float], float] | None] | None = None
        self._ended = False
        self._began: float | None = None
        self._ticked = asyncio.Event()
        self._count, self._squares, self._last = 0, 0.0, 0.0
        unit = self._acquisition.signal(signal).unit
        units = {f"{signal}_reference": unit, f"{signal}_sampled": unit, f"{signal}_period": "s"}
        if taken := set(units) & set(station.rig.signals):
            raise InputError(f"the loop records {min(taken)}, so no signal may have that name")
        known = recorder.channels.get(f"{signal}_reference")
        self._group = known[0] if known else recorder.channel_group(units, "loop")

    async def follow(
        self, stimulus: Stimulus | Move, feed_forward: Callable[[float], float] | None = None
    ) -> None:
        """Add a stimulus to the reference. Both take the time since it began. Its end is held."""
        if self._ended:
            raise BenchError("the loop has ended: call `follow` inside its block")
        if self._following is not None:
            raise BenchError("the loop is following another stimulus")
        self._following, self._began = (stimulus, feed_forward), None
        try:
            while self._following is not None and not self._ended:
                await self._next_tick()
        finally:
            if self._following is not None and self._began is not None:  # it stays where it is
                self.reference += stimulus(min(self._last - self._began, stimulus.duration))
            self._following = None

    async def _next_tick(self) -> None:
        self._ticked.clear()
        await self._ticked.wait()

    def _wanted(self, now: float) -> tuple[float, float]:
        """The reference and the feed-forward."""
        if self._following is None:
            return self.reference, 0.0
        self._began = now if self._began is None else self._began
        (stimulus, feed_forward), time = self._following, now - self._began
        if time < stimulus.duration:
            return self.reference + stimulus(time), feed_forward(time) if feed_forward else 0.0
        self.reference += stimulus(stimulus.duration)
        self._following = None
        return self.reference, 0.0

    async def _run(self) -> None:
        clock, period = self._recorder.clock, 1 / self._timing.rate
        due, behind = clock(), 0
        while True:
            measured = await self._acquisition.sample(self._signal, self._timing.stale)
            now, interval = clock(), period
            if math.isnan(self.reference):
                self.reference = measured
            else:
                self._count_in(interval := now - self._last)
            self._last = now
            reference, feed_forward = self._wanted(now)
            limits = self._output.reach(interval)
            tick = Tick(now, interval, reference, measured, feed_forward, *limits)
            await self._output.jump(self._controller(tick), interval)
            self._recorder.point(self._group, now, [reference, measured, interval])
            self._ticked.set()
            due += period
            missed = max(math.ceil((clock() - due) / period - 0.5), 0)
            due, self.overruns = due + missed * period, self.overruns + missed
            behind = behind + missed if missed else max(behind - 1, 0)
            if behind > self._timing.overruns:
                raise BenchError(
                    f"the loop on {self._signal} cannot keep {self._timing.rate:g} Hz: "
                    f"it has missed {self.overruns} periods"
                )
            await asyncio.sleep(due - clock())

    def _count_in(self, interval: float) -> None:
        self._count += 1
        surprise = interval - self.period
        self.period += surprise / self._count
        self._squares += surprise * (interval - self.period)
        self.jitter = math.sqrt(self._squares / self._count)


@asynccontextmanager
async def closed(station: Station, loop: Loop) -> AsyncIterator[Loop]:
    """The loop is one of the station's monitors, so its failure ends the run safe."""
    with loop._output.taken():
        task = station.watch(loop._run())
        try:
            await loop._next_tick()
            yield loop
        finally:
            task.cancel()
            loop._ended = True
            loop._ticked.set()
            await loop._output.release()

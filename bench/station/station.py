"""Bringing a rig up, keeping its monitors running, and taking it down."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping
from typing import Any

from bench.errors import BenchError
from bench.rig.rig import Rig
from bench.safety.safe_state import make_safe
from bench.station.acquisition import Acquisition
from bench.station.instrument import Instrument
from bench.station.outputs import Outlet, Setpoint, Switch, ValveBank
from bench.store.recorder import Recorder
from drivers.device import Driver

MONITOR_PATIENCE = 2.0  # s that monitors get to stop


class Station:
    """`on_failure` is told when a monitor dies."""

    def __init__(
        self,
        rig: Rig,
        drivers: Mapping[str, Driver],
        recorder: Recorder,
        on_failure: Callable[[BaseException], None],
    ) -> None:
        self.rig = rig
        self.instruments = {name: Instrument(name, driver) for name, driver in drivers.items()}
        self.acquisition = Acquisition(rig, self.instruments, recorder)
        self.outlets = {
            name: Outlet(output, self.instruments[output.device], recorder)
            for name, output in rig.outputs.items()
        }
        self.stopped = False
        self._recorder = recorder
        self._on_failure = on_failure
        self._monitors: list[asyncio.Task[None]] = []

    def role(self, name: str) -> Switch | ValveBank | Setpoint:
        outlet = self.outlets[name]
        if outlet.output.role == "switch":
            return Switch(outlet)
        if outlet.output.role == "valve-bank":
            return ValveBank(outlet)
        return Setpoint(outlet, self.acquisition, self.rig.table.report_units)

    async def start(self) -> None:
        """Afterwards every output is in its safe state and every signal is being recorded."""
        for name, instrument in self.instruments.items():
            self._recorder.add("instrument", device=name, identity=await instrument.connect())
        for outlet in self.outlets.values():
            await outlet.make_safe()
        for monitor in self.acquisition.monitors():
            self._watch(monitor)
        await self.acquisition.catch_up(self._recorder.clock())

    def close_outputs(self) -> None:
        for outlet in self.outlets.values():
            outlet.close()

    async def stop(self) -> dict[str, str]:
        """Make the rig safe and let go of it. Returns why any output may not be safe."""
        self.close_outputs()
        unsafe = await make_safe(self.outlets)
        self.stopped = True
        for monitor in self._monitors:
            monitor.cancel()
        if self._monitors:
            await asyncio.wait(self._monitors, timeout=MONITOR_PATIENCE)
        for instrument in self.instruments.values():
            await instrument.driver.link.close()
        return unsafe

    def _watch(self, monitor: Coroutine[Any, Any, None]) -> None:
        def ended(task: asyncio.Task[None]) -> None:
            if not task.cancelled():
                self._on_failure(task.exception() or BenchError("a monitor stopped"))

        self._monitors.append(asyncio.create_task(monitor))
        self._monitors[-1].add_done_callback(ended)

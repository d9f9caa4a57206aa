"""Running a job on an event loop of its own, into a run folder."""

import asyncio
import os
import signal
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from bench.errors import BenchError, InputError
from bench.safety.signals import catching_signals
from bench.sequencer.definition import Sequence
from bench.sequencer.execution import Execution
from bench.sequencer.job import Job, make_job
from bench.sequencer.run import Operator
from bench.sequencer.virtual_time import VirtualTimeLoop
from bench.station.simulation import Simulation
from bench.store.folder import JOURNAL, new_folder, owning
from bench.store.recorder import Recorder
from bench.store.records import Entry
from bench.store.seal import seal
from bench.store.stored_run import StoredRun

OPERATOR_TIME = 0.5  # s that the simulated operator takes


def run_sequence(
    sequence: str | os.PathLike[str] | Sequence,
    *,
    rig: str | os.PathLike[str] | None = None,
    mode: str = "sim",
    parameters: Mapping[str, Any] | None = None,
    faults: Mapping[str, str | None] | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
) -> StoredRun:
    """`bench run`, from Python. Parameters are written as on the command line, with units.

    A fault's size may be None for its default. Bad input raises InputError before the run begins.
    """
    job = make_job(sequence, rig, mode, parameters or {}, faults or {}, seed)
    return launch(job, None if out is None else Path(out))


def _simulated_operator(simulation: Simulation) -> Operator:
    async def operate(text: str, action: str | None, values: Mapping[str, float]) -> None:
        await asyncio.sleep(OPERATOR_TIME / 2)
        try:
            if action is not None:
                simulation.world.operate(action, values)
        except KeyError as error:
            raise BenchError(
                f'the simulated rig cannot do "{action}": {error} is unknown'
            ) from None
        await asyncio.sleep(OPERATOR_TIME / 2)

    return operate


def launch(
    job: Job,
    out: Path | None,
    listeners: Iterable[Callable[[Entry], None]] = (),
    *,
    paced: bool = False,
) -> StoredRun:
    simulation = Simulation(job.rig, job.faults, job.seed)
    drivers = simulation.drivers()
    folder = new_folder(out, job.sequence.name)
    with owning(folder):
        try:
            recorder = Recorder(folder / JOURNAL, list(listeners))
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}") from error
        execution = Execution(job, drivers, recorder, _simulated_operator(simulation))
        loop = VirtualTimeLoop(paced=paced)

        def abort(number: signal.Signals) -> None:
            execution.stop("aborted", f"stopped by {number.name}", signal=number)

        with catching_signals(loop, abort, str(job.sequence.file)):
            try:
                ending = _drive_apart(loop, execution)
            finally:
                recorder.close()
            if recorder.failure is not None and ending["verdict"] != "error":
                reason = f"the journal could not be saved: {recorder.failure}"
                ending |= {"verdict": "error", "reason": reason}
            return seal(folder, ending)


def _drive_apart(loop: asyncio.AbstractEventLoop, execution: Execution) -> dict[str, Any]:
    """In a notebook a loop is running already, so the run gets a thread of its own."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as pool:
            ending = pool.submit(_drive, loop, execution)
            while not wait([ending], timeout=0.1).done:  # Windows sees Ctrl-C only between waits
                pass
            return ending.result()
    return _drive(loop, execution)


def _drive(loop: asyncio.AbstractEventLoop, execution: Execution) -> dict[str, Any]:
    main = loop.create_task(execution.run())
    try:
        while not main.done():
            try:
                loop.run_until_complete(main)
            except (SystemExit, KeyboardInterrupt) as error:  # these escape from any task
                execution.fail(error)
        return main.result()
    finally:
        loop.close()

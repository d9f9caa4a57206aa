"""The actuator's loop at 200 Hz against the emulators, beside a bare asyncio timer."""

import asyncio
import tempfile

import numpy as np

from bench import run_sequence
from benchmarks.timing import Row


async def _bare(count: int) -> float:
    loop, times = asyncio.get_running_loop(), []
    start = loop.time()
    for tick in range(count):
        await asyncio.sleep(start + tick * 0.005 - loop.time())
        times.append(loop.time())
    return float(np.diff(times).std())


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        run = run_sequence("actuator-frequency-response", mode="emulated", out=folder)
        count = len(run["angle_period"].values)
    assert run.verdict == "pass", run.summary["reason"]
    found = {result["name"]: result["value"] for result in run.summary["results"]}
    rate, missed = 1 / found["loop period"], found["loop overruns"]
    work = f"Jitter of a loop at {rate:.1f} Hz, emulated ({missed:g} of {count} periods missed)"
    bare = asyncio.run(_bare(count))
    return [Row(work, "a bare asyncio timer", 1e3 * found["loop jitter"], 1e3 * bare, "ms")]

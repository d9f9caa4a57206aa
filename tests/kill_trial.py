"""One run on a separate emulator, hit by a signal. Shared with `benchmarks/kills.py`."""

import datetime
import signal
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.store.seal import recover
from tests.support import BENCH, wait_for

SEQUENCES = {
    "pneumatic-motor": ["motor-endurance", "-p", "steps=10000"],
    "ball-balancer": ["balancer-spin", "-p", "duration=100 s"],
}


@dataclass
class Trial:
    safe_after: float
    lost: float
    verdict: str
    status: int


def _energised(outputs):
    return any(outputs.get(line) for line in ("valve_a", "valve_b", "air", "speed"))


def kill_trial(emulated, machine, name, delay, folder):
    """Sends the signal `delay` seconds after the rig was first energised."""
    command = [BENCH, "run", *SEQUENCES[machine], "--mode", "hardware", "--rig", emulated.rig]
    seen = len(emulated.changes)
    with subprocess.Popen(
        [*command, "--out", folder], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as run:
        try:
            wait_for(lambda: any(_energised(c["outputs"]) for c in emulated.changes[seen:]))
            time.sleep(delay)
            assert run.poll() is None
            sent = time.time()
            run.send_signal(getattr(signal, name))
            wait_for(lambda: emulated.changes[-1]["safe"], 10)
            safe_after = next(
                c for c in emulated.changes[seen:] if c["safe"] and c["unix_time"] > sent
            )
            if name != "SIGSTOP":
                run.wait(60)
            assert not _energised(emulated.outputs)
        finally:
            run.kill()
    stored = recover(Path(folder))
    trace = stored["torque" if machine == "pneumatic-motor" else "side_1"]
    started = datetime.datetime.fromisoformat(stored.summary["started"]).timestamp()
    # No sample is invented: they lie on the instrument's grid, carry its noise, and end in time.
    assert np.allclose(np.diff(trace.time), 1e-4)
    assert np.ptp(np.lib.stride_tricks.sliding_window_view(trace.values, 50), axis=1).min() > 0
    lost = sent - started - trace.time[-1]
    assert name in ("SIGINT", "SIGTERM") or lost > -0.05
    return Trial(safe_after["unix_time"] - sent, max(lost, 0.0), stored.verdict, run.returncode)

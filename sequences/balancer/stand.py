"""Moves and measurements that several of the balancer's sequences share."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bench import Run, Trace
from bench.rotor import Orders, read_tachometer, rigid_body_motion, track_order
from drivers.roles import Spindle

SIGNALS = ("tach", "side_1", "side_2", "top_1", "top_2", "top_3", "top_4")
RPM = np.pi / 30
SLOWEST = 900 * RPM  # below this, ramps change the period too much from turn to turn
MODEL_INTERVAL = 1e-4  # s


@dataclass(frozen=True)
class Motion:
    """The base's 1x displacement, turn by turn. The side sensors see one radial direction."""

    radial: Orders
    vertical: Orders
    tilt_x: Orders
    tilt_y: Orders
    torsion: Orders


def base_motion(run: Run, traces: Mapping[str, Trace], start: float = 0.0) -> Motion:
    """From a capture or a simulation, from `start` on."""
    rotation = read_tachometer(traces["tach"].between(start))
    sensors = run.model.accelerometers
    tracks = [track_order(traces[name], rotation).as_displacement() for name in sensors]
    positions, directions = zip(*sensors.values(), strict=True)
    motion = rigid_body_motion([track.phasors for track in tracks], positions, directions)
    names = ("y", "z", "tilt_x", "tilt_y", "torsion")
    return Motion(*(replace(tracks[0], phasors=motion[name]) for name in names))


async def motion_of(run: Run, traces: Mapping[str, Trace], start: float = 0.0) -> Motion:
    """`base_motion` off the event loop, which has watchdogs to feed."""
    needed = {name: traces[name] for name in ("tach", *run.model.accelerometers)}
    return await asyncio.to_thread(base_motion, run, needed, start)


def up_to_speed(capture: Mapping[str, Trace], ramp: float) -> float:
    """When a run-up passed SLOWEST. A busy host starts it late, so a measured speed counts too."""
    late = 0.0
    if "speed" in capture:
        speed = capture["speed"]
        late = float(speed.time[np.argmax(speed.values >= SLOWEST)])
    return max(SLOWEST / ramp, late)


async def measure(run: Run, seconds: float) -> Motion:
    async with run.capture() as capture:
        await asyncio.sleep(seconds)
    return await motion_of(run, capture)


async def fit_balls(run: Run, spindle: Spindle, count: int) -> None:
    await spindle.set(0.0)
    text = f"Put {count} balls in the race." if count else "Take the balls out of the race."
    await run.prompt(f"The spindle has stopped. {text}", action="fit_balls", count=count)

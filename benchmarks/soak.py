"""Ten minutes against the emulators at 70 kS/s, with a broker and the dashboard in a browser."""

import asyncio
import json
import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

from bench import Run, open_run, param, sequence
from benchmarks.timing import Row
from drivers.roles import Spindle

SECONDS = float(os.environ.get("SOAK_SECONDS", 600))


@sequence(rig="ball-balancer")
async def soak(run: Run, spindle: Spindle, length: float = param("600 s")) -> None:
    await spindle.set(420.0)
    await asyncio.sleep(length)
    run.check("speed", await run.read("speed"), "rad/s", near=420.0, within="1 %")


def rows() -> list[Row]:
    import psutil
    from playwright.sync_api import sync_playwright

    from tests.brokers import Dashboard, free_port

    with (
        tempfile.TemporaryDirectory() as folder,
        Dashboard(__file__, "--runs", folder, "--broker", free_port()) as dashboard,
        sync_playwright() as driver,
    ):
        quiet = ["--disable-background-networking", "--disable-component-update"]
        page = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=quiet
        ).new_page()
        page.goto(dashboard.url)
        page.select_option("[name=mode]", "emulated")
        page.fill("[data-name=length]", f"{SECONDS} s")
        page.click("#start")
        server, memory = psutil.Process(dashboard.process.pid), []
        for _ in range(10):
            time.sleep(SECONDS / 10)
            memory.append(sum(p.memory_info().rss for p in (server, *server.children(True))) / 1e6)
        page.wait_for_selector("#outcome.pass", timeout=120_000)
        status = json.loads(page.request.get(f"{dashboard.address}/api/live").text())["status"]
        run = open_run(Path(folder, status["run"]))
        lost = round(np.sum(np.diff(run["tach"].time) / 1e-4 - 1))
        count = sum(run.summary["channels"][n]["n"] for n in run if n.startswith(("side", "t")))
    work = f"Memory after {SECONDS / 60:g} min emulated, with MQTT and the dashboard"
    samples = f"({count / 1e6:.0f} million samples, {7 * lost} lost)"
    return [Row(f"{work} {samples}", "after a fifth of that", memory[-1], memory[1], "MB", 1.05)]

"""Signals at random moments, to runs in --mode hardware on a separate emulator.

python -m benchmarks.kills --trials 100
"""

import argparse
import random
import shutil
import tempfile
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.kill_trial import SEQUENCES, Trial, kill_trial
from tests.support import Emulated

SIGNALS = ("SIGINT", "SIGTERM", "SIGKILL", "SIGSTOP")


def trials_on(machine: str, count: int) -> list[tuple[str, Trial]]:
    draw, done = random.Random(machine), []
    with tempfile.TemporaryDirectory() as folder:
        for index in range(count):
            name, run = SIGNALS[index % len(SIGNALS)], Path(folder, "run")
            # A fresh emulator each time, since a rotor that was left to coast takes long to stop.
            with Emulated(machine, file=f"{folder}/{index}.toml") as emulated:
                done.append((name, kill_trial(emulated, machine, name, draw.uniform(0, 4), run)))
            shutil.rmtree(run)
    return done


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    count = parser.parse_args().trials // len(SEQUENCES)
    by_signal = defaultdict(list)
    with ThreadPoolExecutor() as pool:
        for trials in pool.map(trials_on, SEQUENCES, [count] * len(SEQUENCES)):
            for name, trial in trials:
                by_signal[name].append(trial)
    print("| Signal | Trials | Safe after, at most | Data lost, at most | Verdicts |")
    print("| --- | --- | --- | --- | --- |")
    for name, trials in by_signal.items():
        verdicts = ", ".join(f"{n} {v}" for v, n in Counter(t.verdict for t in trials).items())
        slowest, lost = max(t.safe_after for t in trials), max(t.lost for t in trials)
        print(f"| {name} | {len(trials)} | {slowest:.2f} s | {lost:.2f} s | {verdicts} |")


if __name__ == "__main__":
    main()

"""Which fault `bench diagnose` names, against the one that was injected at a random size.

python benchmarks/diagnosis.py --trials 20
"""

import argparse
import random
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from bench import run_sequence
from bench.validation.diagnosing import diagnose_run

SWEEP = {"speeds": "2400 rpm, 3400 rpm, 4700 rpm, 6500 rpm"}
MACHINES = {
    "motor-step": {
        "leak": (0.4, 2.5, "mm^2"),
        "sticky-valve": (3, 20, "ms"),
        "worn-cam": (0.4, 1.5, "mm"),
        "low-supply": (5, 40, "%"),
        "brake-drag": (0.5, 4, "lbf"),
        "sensor-gain": (8, 50, "%"),
        "sensor-stuck": (0, 2.9, "s"),
    },
    "balancer-sweep": {
        "stuck-ball": (0, 100, "deg"),
        "excess-unbalance": (30, 250, "%"),
        "soft-mount": (10, 50, "%"),
        "loose-accelerometer": (30, 300, "Hz"),
        "tach-dropout": (30, 100, "ms"),
    },
}


def named(sequence: str, fault: str | None, seed: int) -> str:
    faults = {}
    if fault:
        low, high, unit = MACHINES[sequence][fault]
        faults[fault] = f"{random.Random(f'{fault} {seed}').uniform(low, high)} {unit}"
    parameters = SWEEP if sequence == "balancer-sweep" else {}
    with tempfile.TemporaryDirectory() as folder:
        run_sequence(sequence, parameters=parameters, faults=faults, seed=seed, out=folder)
        _, found = diagnose_run(Path(folder))
    return found.named[0].name if found.named else found.outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.trials)
    print("| Run | Injected | Sizes | Named first |\n| --- | --- | --- | --- |")
    with ProcessPoolExecutor() as pool:
        for sequence, faults in MACHINES.items():
            for fault in (None, *faults):
                counts = Counter(pool.map(partial(named, sequence, fault), seeds))
                sizes = "{} to {} {}".format(*faults[fault]) if fault else ""
                found = ", ".join(f"{count} {name}" for name, count in counts.most_common())
                print(f"| `{sequence}` | {fault or 'none'} | {sizes} | {found} |", flush=True)


if __name__ == "__main__":
    main()

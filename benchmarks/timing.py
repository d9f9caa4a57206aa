"""What the benchmarks share: timing, and a row of the table."""

import math
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
BENCH = str(Path(sys.executable).with_name("bench"))


def call(*command: object, **options: Any) -> str:
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def best_of(work: Callable[[], T], tries: int = 3) -> tuple[float, T]:
    best = math.inf
    for _ in range(tries):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


@dataclass(frozen=True)
class Row:
    """Two costs. The aim is `at_most` times the peer's, or to be `faster` by a factor."""

    work: str
    beside: str
    ours: float
    theirs: float
    unit: str
    at_most: float | None = None
    faster: float | None = None

    def __str__(self) -> str:
        if self.faster:
            ratio, aim = self.theirs / self.ours, self.faster
            found = f"{ratio:.3g}× as fast | {aim:g}× | {'yes' if ratio >= aim else '**no**'}"
        elif self.at_most:
            ratio, aim = self.ours / self.theirs, self.at_most
            found = f"{ratio:.3g}× as much | {aim:g}× | {'yes' if ratio <= aim else '**no**'}"
        else:
            found = f"{self.ours / self.theirs:.3g}× as much | | "
        costs = f"{self.ours:.3g} {self.unit} | {self.theirs:.3g} {self.unit}"
        return f"| {self.work} | {self.beside} | {costs} | {found} |"

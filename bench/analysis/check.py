"""One value against its limits."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Check:
    """`problem` says why the value cannot be trusted. Then the check fails, as it does for NaN."""

    name: str
    value: float
    unit: str = ""
    low: float | None = None
    high: float | None = None
    expected: float | None = None
    problem: str = ""

    @property
    def passed(self) -> bool:
        return bool(
            not self.problem
            and math.isfinite(self.value)
            and (self.low is None or self.value >= self.low)
            and (self.high is None or self.value <= self.high)
        )

    def entry(self) -> dict[str, Any]:
        return {"name": self.name, "passed": self.passed, **vars(self)}

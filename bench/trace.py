"""One signal against time."""

from dataclasses import dataclass

import numpy as np

from models.contract import Array


@dataclass(frozen=True)
class Trace:
    """`time` is in seconds. `flaws` names the gaps and clipping that the values suffer from."""

    time: Array
    values: Array
    unit: str
    flaws: tuple[str, ...] = ()

    def problems(self) -> tuple[str, ...]:
        """Why nothing may pass on the strength of this trace."""
        if not len(self.values):
            return (*self.flaws, "no samples")
        if missing := int(np.count_nonzero(~np.isfinite(self.values))):
            return (*self.flaws, f"{missing} of {len(self.values)} samples are not numbers")
        return self.flaws

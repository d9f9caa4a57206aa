"""What a measurement file or a run holds, in its own units."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bench.trace import Trace


@dataclass(frozen=True)
class Recording:
    """`stems` gives a channel's name without its unit, where the two differ."""

    traces: Mapping[str, Trace]
    stems: Mapping[str, str] = field(default_factory=dict)

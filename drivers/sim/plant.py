"""What a machine's simulated counterpart consists of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from models.contract import Array

P = TypeVar("P")
SCATTER_LIMIT = 2.5  # standard deviations: parts further out would not have passed inspection


class Plant(Protocol):
    """A model with its own true parameters, and whatever stands between it and the terminals."""

    @property
    def interval(self) -> float:
        """The time between the samples that `advance` returns."""
        ...

    def advance(self, count: int, inputs: Mapping[str, Array]) -> Mapping[str, Array]:
        """Take each input's value in `count` intervals, and return the outputs at their ends."""
        ...

    def operate(self, action: str, values: Mapping[str, float]) -> None:
        """Do what a person would do when prompted. Raises KeyError for an unknown action."""


@dataclass(frozen=True)
class Fault:
    """`size` is the default, in `unit`, and `high` the largest that makes sense."""

    summary: str
    size: float
    unit: str = ""
    low: float = 0.0
    high: float | None = None


@dataclass(frozen=True)
class PlantKind:
    """`build` takes the nominal parameters, the faults with their sizes, and a random generator."""

    build: Callable[[Any, Mapping[str, float], np.random.Generator], Plant]
    inputs: Mapping[str, str]
    outputs: Mapping[str, str]
    faults: Mapping[str, Fault] = field(default_factory=dict)


def scattered(nominal: P, deviations: Mapping[str, float], random: np.random.Generator) -> P:
    """A parameter dataclass with the named fields scattered by these relative deviations."""
    draws = random.standard_normal(len(deviations)).clip(-SCATTER_LIMIT, SCATTER_LIMIT)
    changes = {
        name: getattr(nominal, name) * float(1 + deviation * draw)
        for (name, deviation), draw in zip(deviations.items(), draws, strict=True)
    }
    return replace(nominal, **changes)  # type: ignore[type-var]

"""What a design procedure tells the bench about itself. A parameter that is NaN is not given."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

from models.contract import Array, ParameterError

P = TypeVar("P")
NOT_GIVEN = math.nan
Columns: TypeAlias = Mapping[str, tuple[Array, str]]


@dataclass(frozen=True)
class Design:
    """`outlines` are rows of x and y in m, by layer. `model` is its name and its parameters."""

    results: Mapping[str, tuple[float, str]]
    notes: Sequence[str] = ()
    tables: Mapping[str, Columns] = field(default_factory=dict)
    outlines: Mapping[str, Sequence[Array]] = field(default_factory=dict)
    model: tuple[str, Mapping[str, Any]] | None = None


@dataclass(frozen=True)
class Procedure(Generic[P]):
    """`design` raises ParameterError, and names the condition, for what cannot be built."""

    summary: str
    parameters: type[P]
    design: Callable[[P], Design]


def is_given(value: float) -> bool:
    return not math.isnan(value)


def given_or(value: float, default: float) -> float:
    return value if is_given(value) else default


def require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise ParameterError(otherwise)


def millimetres(length: float) -> str:
    return f"{1e3 * length:.4g} mm"

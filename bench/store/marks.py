"""Gaps and clipping, which are marked and never filled in."""

from collections.abc import Collection, Mapping
from typing import Any


def flaws(
    marks: Collection[Mapping[str, Any]], channel: str, start: float, end: float
) -> tuple[str, ...]:
    """What is wrong with a channel between two times, one phrase for each kind of mark."""
    if not marks:
        return ()
    found: dict[str, list[float]] = {}
    for mark in marks:
        if channel in mark["channels"] and mark["start"] <= end and mark["end"] >= start:
            found.setdefault(mark["kind"], []).append(max(mark["start"], start))
    wording = {"gap": "samples were lost", "clipped": "it is clipped"}
    return tuple(f"{wording[kind]} at {min(times):.4f} s" for kind, times in found.items())

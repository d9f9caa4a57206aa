"""The design procedure for types A to E (sections IV and V)."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.contract import Array, parameter
from models.customary import INCH
from models.design import (
    NOT_GIVEN,
    Columns,
    Design,
    Procedure,
    given_or,
    is_given,
    millimetres,
    require,
)
from models.involute_actuator.geometry import WIDEST_DEFLECTION, Rocker
from models.involute_actuator.parameters import ActuatorParameters

STANDARD_STEP = INCH / 16  # of piston seals
MOST_ROWS = 10_000
FAMILY_SIZE = 40


@dataclass(frozen=True, kw_only=True)
class Requirements:
    torque: float = parameter(unit="N*m", help="T, with friction", above=0)
    pressure: float = parameter(unit="Pa", help="P, across the pistons", above=0)
    deflection: float = parameter(unit="rad", help="theta, to each side", above=0)
    piston_diameter: float = parameter(NOT_GIVEN, "m", "D; default: the largest standard", above=0)
    type: Literal["A", "B", "C", "D", "E"] = parameter("A", help="Figs. 4 to 8")
    roller_radius: float = parameter(NOT_GIVEN, "m", "r; default: the largest", above=0)
    socket_radius: float = parameter(NOT_GIVEN, "m", "r_1, of type B", above=0)
    bearing_ratio: float = parameter(1.25, help="C, of type C: housing over roller", above=0)
    wall: float = parameter(0.0, "m", "t, of the cylinders of types D and E", low=0)
    inclination: float = parameter(0.0, "rad", "between the pistons of type E", low=0, high=1)
    rows: int = parameter(21, help="of the profile table", low=2, high=MOST_ROWS)
    y_step: float = parameter(0.05 * INCH, "m", "of the table at even Y", above=0)


def _area(diameter: float) -> float:
    return math.pi / 4 * diameter**2


def _evolute(need: Requirements, diameter: float) -> float:
    """R, 2."""
    return need.torque / (need.pressure * _area(diameter))


def _room(need: Requirements, evolute: float) -> tuple[float, float]:
    """The largest roller radius and piston diameter beside an evolute of this radius."""
    both = evolute * math.cos(need.deflection)  # the roller and the pivot together, 9
    if need.type in "DE":
        angle = max(need.deflection - need.inclination / 2, math.pi / 4)
        roller = min(evolute / math.tan(angle), evolute - need.wall / 2)  # 9c
        if need.type == "D":
            return roller, 2 * evolute - need.wall
        return roller, 2 * (2 * evolute * math.cos(angle) ** 2 - need.wall)  # 12
    shares = {"A": 0.5, "C": need.bearing_ratio / (1 + need.bearing_ratio)}  # k
    pivot = need.socket_radius if need.type == "B" else shares[need.type] * both
    return both - pivot, 2 * (evolute - pivot)  # 10


def _largest_piston(need: Requirements) -> float:
    """D_max: 10a, 10b and 10c are this root in closed form."""
    from scipy.optimize import brentq

    def spare(diameter: float) -> float:
        return _room(need, _evolute(need, diameter))[1] - diameter

    size = (need.torque / need.pressure) ** (1 / 3)
    require(spare(1e-3 * size) > 0, "the socket or the wall leaves no room for a piston")
    return float(brentq(spare, 1e-3 * size, 2 * size, xtol=1e-15))


def _sizes(need: Requirements, diameter: float) -> dict[str, tuple[float, str]]:
    evolute = _evolute(need, diameter)
    return {
        "piston_diameter": (diameter, "m"),
        "piston_area": (_area(diameter), "m^2"),
        "force": (need.pressure * _area(diameter), "N"),  # 1
        "evolute_radius": (evolute, "m"),
        "stroke": (2 * evolute * need.deflection, "m"),  # 5a
        "roller_radius": (_room(need, evolute)[0], "m"),
        "lead": (math.tau * evolute, "m"),  # 7
        "stroke_per_angle": (evolute, "m/rad"),  # 8
    }


def _family(need: Requirements, largest: int) -> Columns:
    """Table 1, from a quarter inch up."""
    counts = range(max(4 if largest > 4 else 1, largest - FAMILY_SIZE + 1), largest + 1)
    rows = [_sizes(need, count * STANDARD_STEP) for count in counts]
    rows = [row for row in rows if row["roller_radius"][0] > 0]
    units = {name: unit for row in rows[:1] for name, (_, unit) in row.items()}
    return {name: (np.array([row[name][0] for row in rows]), units[name]) for name in units}


def _profile(rocker: Rocker, extension: Array) -> Columns:
    """Table 2."""
    (radius, angle), (x, y) = rocker.contact(extension), rocker.points(extension).T
    polar = {"radius": (radius, "m"), "angle": (angle, "rad")}
    return {"extension": (extension, "m"), **polar, "x": (x, "m"), "y": (y, "m")}


def _stand(need: Requirements) -> dict[str, float]:
    """The example's assumed valve and load, in proportion, so that it moves as quickly."""
    example = ActuatorParameters()
    size = need.torque / need.pressure / example.displacement
    strength = need.torque / (example.pressure * example.displacement)
    factors = dict.fromkeys(("dead_volume", "null_flow", "leakage"), size)
    factors |= dict.fromkeys(("inertia", "damping", "friction"), strength)
    factors["rated_flow"] = size * math.sqrt(example.pressure / need.pressure)
    values = {name: getattr(example, name) * factor for name, factor in factors.items()}
    return {
        "supply": need.pressure + example.back_pressure,
        "deflection": need.deflection,
        **values,
    }


def _check(need: Requirements) -> None:
    require(
        need.deflection <= WIDEST_DEFLECTION + 1e-4,
        f"deflection cannot exceed {math.degrees(WIDEST_DEFLECTION):.2f}°, "
        "or the rocker arm strikes the other cylinder (equation 11)",
    )
    require(
        need.type != "D" or need.deflection <= math.pi / 4,
        "the deflection of type D cannot exceed 45°; use type E",
    )
    require((need.type == "B") == is_given(need.socket_radius), "type B takes a socket_radius")
    require(need.type == "E" or not need.inclination, "only type E takes an inclination")
    require(need.type in "DE" or not need.wall, "only types D and E take a wall")


def design(need: Requirements) -> Design:
    _check(need)
    limit = _largest_piston(need)
    standard = int(limit / STANDARD_STEP)
    diameter = given_or(need.piston_diameter, standard * STANDARD_STEP or limit)
    require(
        diameter <= limit * (1 + 1e-9),
        f"a piston of {millimetres(diameter)} does not fit: type {need.type} leaves room for "
        f"{millimetres(limit)} at this torque and pressure",
    )
    sizes = _sizes(need, diameter)
    most = sizes["roller_radius"][0]
    require(most > 0, "the socket or the wall leaves no room for a roller; use a smaller piston")
    roller = given_or(need.roller_radius, most)
    require(roller <= most * (1 + 1e-9), f"the roller does not fit: {millimetres(most)} at most")
    rocker = Rocker(sizes["evolute_radius"][0], roller, need.deflection, need.inclination)
    fine = rocker.points(np.linspace(0, rocker.stroke, 401))
    first, last = fine[[0, -1], 1] / need.y_step
    require(last - first < MOST_ROWS, f"y_step would give more than {MOST_ROWS} rows")
    heights = np.arange(math.ceil(first), math.floor(last) + 1) * need.y_step
    results = {
        "max_piston_diameter": (limit, "m"),
        **sizes,
        "roller_radius": (roller, "m"),
        "displacement": (need.torque / need.pressure, "m^3/rad"),  # 6
        "arc_length": (rocker.arc_length, "m"),
    }
    tables = {
        "family": _family(need, standard),
        "profile": _profile(rocker, np.linspace(0, rocker.stroke, need.rows)),
        "profile_even_y": _profile(rocker, rocker.extensions_at(heights)),
    }
    turn = np.linspace(0, math.tau, 181)
    evolute = rocker.evolute_radius * np.column_stack([np.cos(turn), np.sin(turn)])
    doubt = "the report has no equations for inclined pistons: check their room on a layout"
    values = {name: results[name][0] for name in ("evolute_radius", "piston_diameter")}
    return Design(
        results,
        [doubt] if need.inclination else [],
        tables,
        {"profile": [fine, fine * (1, -1)], "evolute": [evolute]},
        ("involute-actuator", {**values, **_stand(need)}),
    )


PROCEDURE = Procedure("An involute cam actuator, after Schwerdtfeger (1958)", Requirements, design)

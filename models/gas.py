"""Flow of a perfect gas. Equation numbers are those of Fahim (1977)."""

import math

from models.compiled import inlined

AIR_GAS_CONSTANT = 287.05  # R, J/(kg K)
AIR_HEAT_RATIO = 1.4  # k

# Both laws grow as the root of a small pressure difference, and no fixed step can follow the
# infinite slope at zero. Below this share of the pressure they turn linear, as laminar flow does.
LAMINAR_SHARE = 0.005


@inlined
def _critical_ratio(heat_ratio: float) -> float:
    """The downstream to upstream pressure ratio below which an orifice is choked."""
    return math.pow(2 / (heat_ratio + 1), heat_ratio / (heat_ratio - 1))


@inlined
def _flux(ratio: float, gas_constant: float, heat_ratio: float) -> float:
    density_ratio = math.pow(ratio, 1 / heat_ratio)
    expansion = 2 * heat_ratio / (heat_ratio - 1) * density_ratio * (density_ratio - ratio)
    return math.sqrt(expansion / gas_constant)


@inlined
def orifice_flow(
    area: float,
    pressure_1: float,
    temperature_1: float,
    pressure_2: float,
    temperature_2: float,
    gas_constant: float = AIR_GAS_CONSTANT,
    heat_ratio: float = AIR_HEAT_RATIO,
) -> float:
    """Isentropic mass flow from side 1 to side 2, choked or subsonic (IV.13b), in kg/s."""
    if area == 0.0 or pressure_1 == pressure_2:
        return 0.0
    if pressure_1 > pressure_2:
        scale, ratio = pressure_1 / math.sqrt(temperature_1), pressure_2 / pressure_1
    else:
        scale, ratio = -pressure_2 / math.sqrt(temperature_2), pressure_1 / pressure_2
    if ratio > 1 - LAMINAR_SHARE:
        scale *= (1 - ratio) / LAMINAR_SHARE
        return area * scale * _flux(1 - LAMINAR_SHARE, gas_constant, heat_ratio)
    if ratio < _critical_ratio(heat_ratio):  # apart, so that the compiler works these two out
        return area * scale * _flux(_critical_ratio(heat_ratio), gas_constant, heat_ratio)
    return area * scale * _flux(ratio, gas_constant, heat_ratio)


@inlined
def restriction_flow(
    area: float, pressure_1: float, density_1: float, pressure_2: float, density_2: float
) -> float:
    """Slow flow from side 1 to side 2 (F.5, in both directions), in kg/s.

    `area` is the passage's area over the root of its loss factor.
    """
    drop = pressure_1 - pressure_2
    laminar = LAMINAR_SHARE * 0.5 * (pressure_1 + pressure_2)
    return area * drop * math.sqrt((density_1 + density_2) / max(abs(drop), laminar))

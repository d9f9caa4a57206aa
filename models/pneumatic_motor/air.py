"""The air path of one cylinder: valve, line, rotary junction and cylinder (IV.3.a)."""

from typing import NamedTuple

from models.compiled import inlined
from models.contract import Array
from models.gas import AIR_GAS_CONSTANT, AIR_HEAT_RATIO, orifice_flow, restriction_flow

# Places in one side's part of the state. Each chamber has a pressure, and a mass at + MASS.
VALVE, LINE, JUNCTION, CYLINDER = range(4)
MASS = 4
EXTENSION = 8  # of the piston, r - R_d when it touches the cam
NET_INFLOW = 9  # mass taken from the supply, less mass lost to the room
SIDE = 10


class AirPath(NamedTuple):
    atmosphere: float
    temperature: float
    valve_area: float
    exhaust_area: float
    leak_area: float
    valve_volume: float
    line_volume: float
    junction_volume: float
    line_passage: float  # each an area over the root of its loss factor
    junction_passage: float
    cylinder_passage: float
    warming_rate: float
    exact: bool  # air leaves a chamber at that chamber's temperature


@inlined
def _enthalpy_rate(
    path: AirPath, inflow: float, outflow: float, before: float, own: float, after: float
) -> float:
    """Flow times temperature into a chamber, from the temperatures before, in and after it.

    The thesis takes the net flow at the upstream temperature (IV.14c), which creates some energy.
    """
    leaving = own if path.exact else before
    return inflow * (before if inflow > 0 else own) - outflow * (leaving if outflow > 0 else after)


@inlined
def air_rates(
    path: AirPath,
    state: Array,
    rates: Array,
    at: int,
    supply: float,
    opening: float,
    venting: bool,
    cylinder_volume: float,
    volume_rate: float,
) -> None:
    """Fill in the rates of the pressures and masses of the side that starts at index `at`."""
    room, ambient = path.atmosphere, path.temperature
    volumes = (path.valve_volume, path.line_volume, path.junction_volume, cylinder_volume)
    p_valve, p_line = state[at + VALVE], state[at + LINE]
    p_junction, p_cylinder = state[at + JUNCTION], state[at + CYLINDER]
    rho_valve = state[at + MASS + VALVE] / path.valve_volume
    rho_line = state[at + MASS + LINE] / path.line_volume
    rho_junction = state[at + MASS + JUNCTION] / path.junction_volume
    rho_cylinder = state[at + MASS + CYLINDER] / cylinder_volume
    t_valve = p_valve / (AIR_GAS_CONSTANT * rho_valve)
    t_line = p_line / (AIR_GAS_CONSTANT * rho_line)
    t_junction = p_junction / (AIR_GAS_CONSTANT * rho_junction)
    t_cylinder = p_cylinder / (AIR_GAS_CONSTANT * rho_cylinder)

    exhaust_area = path.exhaust_area * (1 - opening) if venting else 0.0
    fed = orifice_flow(path.valve_area * opening, supply + room, ambient, p_valve, t_valve)
    vented = orifice_flow(exhaust_area, p_valve, t_valve, room, ambient)
    leaked = orifice_flow(path.leak_area, p_junction, t_junction, room, ambient)
    to_line = restriction_flow(path.line_passage, p_valve, rho_valve, p_line, rho_line)
    to_junction = restriction_flow(
        path.junction_passage, p_line, rho_line, p_junction, rho_junction
    )
    to_cylinder = restriction_flow(
        path.cylinder_passage, p_junction, rho_junction, p_cylinder, rho_cylinder
    )

    enthalpy = (
        _enthalpy_rate(path, fed, to_line, ambient, t_valve, t_line)
        - vented * (t_valve if vented > 0 else ambient),
        _enthalpy_rate(path, to_line, to_junction, t_valve, t_line, t_junction),
        _enthalpy_rate(path, to_junction, to_cylinder, t_line, t_junction, t_cylinder)
        - leaked * (t_junction if leaked > 0 else ambient),
        _enthalpy_rate(path, to_cylinder, 0.0, t_junction, t_cylinder, t_cylinder),
    )
    inflow = (
        fed - vented - to_line,
        to_line - to_junction,
        to_junction - to_cylinder - leaked,
        to_cylinder,
    )
    # Charging is adiabatic, as in the thesis. Vented air returns to the walls' temperature.
    warming = path.warming_rate if venting else 0.0
    for chamber in range(4):
        mass_gas = state[at + MASS + chamber] * AIR_GAS_CONSTANT
        charging = AIR_HEAT_RATIO * AIR_GAS_CONSTANT * enthalpy[chamber]  # E.15
        rates[at + chamber] = (charging + warming * mass_gas * ambient) / volumes[chamber]
        rates[at + chamber] -= warming * state[at + chamber]
        rates[at + MASS + chamber] = inflow[chamber]
    rates[at + CYLINDER] -= AIR_HEAT_RATIO * p_cylinder * volume_rate / cylinder_volume  # E.14
    rates[at + NET_INFLOW] = fed - vented - leaked

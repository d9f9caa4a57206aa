"""A rigid vessel that charges or discharges through an orifice."""

import math
from dataclasses import dataclass

import numpy as np

from models.contract import Array, Model, Prediction, Signals, parameter
from models.gas import AIR_GAS_CONSTANT, AIR_HEAT_RATIO, orifice_flow


@dataclass(frozen=True, kw_only=True)
class VesselParameters:
    volume: float = parameter(unit="m^3", above=0)
    orifice_diameter: float = parameter(unit="m", above=0)
    initial_pressure: float = parameter(unit="Pa abs", above=0)
    outside_pressure: float = parameter(101325.0, "Pa abs", above=0)
    discharge_coefficient: float = parameter(1.0, above=0, high=1.5)
    temperature: float = parameter(293.15, "K", "inside at the start, and outside", above=0)
    polytropic_index: float = parameter(1.4, "", "1 is isothermal, 1.4 adiabatic", low=1, high=5)
    gas_constant: float = parameter(AIR_GAS_CONSTANT, "J/(kg*K)", above=0)
    heat_ratio: float = parameter(AIR_HEAT_RATIO, above=1, high=2)


def _inflow(vessel: VesselParameters, pressure: float) -> tuple[float, float]:
    """Mass flow into the vessel, and the temperature of the gas that flows."""
    temperature = vessel.temperature
    if pressure > vessel.outside_pressure:  # what stays behind expands polytropically
        temperature *= (pressure / vessel.initial_pressure) ** (1 - 1 / vessel.polytropic_index)
    area = vessel.discharge_coefficient * math.pi / 4 * vessel.orifice_diameter**2
    flow = orifice_flow(
        area,
        float(vessel.outside_pressure),
        temperature,
        pressure,
        temperature,
        vessel.gas_constant,
        vessel.heat_ratio,
    )
    return flow, temperature


def _pressure_rate(vessel: VesselParameters, pressure: float) -> float:
    """Fahim's E.15, with the polytropic index in place of k."""
    flow, temperature = _inflow(vessel, pressure)
    return vessel.polytropic_index * vessel.gas_constant * temperature * flow / vessel.volume


def simulate(vessel: VesselParameters, time: Array, inputs: Signals) -> Signals:
    """The orifice opens at time zero."""
    from scipy.integrate import solve_ivp

    if time[-1] <= 0:
        return {"pressure": np.full(len(time), float(vessel.initial_pressure))}
    solution = solve_ivp(
        lambda _, pressure: [_pressure_rate(vessel, float(pressure[0]))],
        (0.0, float(time[-1])),
        [vessel.initial_pressure],
        method="LSODA",
        rtol=1e-9,
        dense_output=True,
    )
    assert solution.sol is not None
    return {"pressure": solution.sol(np.maximum(time, 0.0))[0]}


def predict(vessel: VesselParameters) -> Prediction:
    from scipy.integrate import quad

    start, end = float(vessel.initial_pressure), vessel.outside_pressure
    results = {"initial_mass_flow": (abs(_inflow(vessel, start)[0]), "kg/s")}
    if start == end:
        return Prediction(results, ("nothing flows: the pressures are equal",))
    for name, share in (("half_time", 0.5), ("time_to_95_percent", 0.95)):
        seconds, _ = quad(
            lambda pressure: 1 / _pressure_rate(vessel, pressure),
            start,
            start + share * (end - start),
        )
        results[name] = (seconds, "s")
    return Prediction(results)


MODEL = Model(
    summary="A rigid vessel that charges or discharges through an orifice",
    parameters=VesselParameters,
    inputs={},
    outputs={"pressure": "Pa abs"},
    simulate=simulate,
    predict=predict,
)

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.gas import orifice_flow, restriction_flow
from models.vessel import VesselParameters, predict, simulate

AREA = math.pi / 4 * 0.002**2
FLIEGNER = 0.040418  # choked flow of air, in kg √K / (N s)
TIME_CONSTANT = 0.01 / (AREA * FLIEGNER * 287.05 * math.sqrt(300))
TIME = np.linspace(0, 15, 16)


def vessel(**changes):
    return VesselParameters(volume=0.01, orifice_diameter=0.002, temperature=300.0, **changes)


def test_isothermal_choked_discharge_is_exponential():
    tank = vessel(initial_pressure=5e6, polytropic_index=1.0)
    assert simulate(tank, TIME, {})["pressure"] == pytest.approx(
        5e6 * np.exp(-TIME / TIME_CONSTANT), rel=2e-4
    )
    half_time = TIME_CONSTANT * math.log(5e6 / (2.5e6 + 101325 / 2))
    assert predict(tank).results["half_time"][0] == pytest.approx(half_time, rel=2e-4)


def test_adiabatic_choked_discharge_follows_the_closed_form():
    got = simulate(vessel(initial_pressure=5e6), TIME, {})["pressure"]
    assert got == pytest.approx(5e6 * (1 + 0.2 * TIME / TIME_CONSTANT) ** -7, rel=2e-4)


def test_choked_filling_is_linear_and_ends_at_the_outside_pressure():
    got = simulate(vessel(initial_pressure=1e3, outside_pressure=1e6), np.array([4.0, 500]), {})
    assert got["pressure"] == pytest.approx([1e3 + 1.4e6 * 4 / TIME_CONSTANT, 1e6], rel=2e-4)


pressures, temperatures = st.floats(1e3, 1e7), st.floats(150, 600)


@given(pressures, temperatures, pressures, temperatures)
def test_flow_runs_downhill_and_never_beats_choked_flow(p1, t1, p2, t2):
    flow = orifice_flow(AREA, p1, t1, p2, t2)
    assert flow == -orifice_flow(AREA, p2, t2, p1, t1)
    assert np.sign(flow) == np.sign(p1 - p2)
    assert flow <= FLIEGNER * AREA * p1 / math.sqrt(t1) * 1.0001


def test_a_small_drop_follows_bernoulli():
    density = 1e5 / (287.05 * 300)
    bernoulli = AREA * math.sqrt(2 * density * 1000)
    assert orifice_flow(AREA, 1e5, 300.0, 99e3, 300.0) == pytest.approx(bernoulli, rel=0.01)
    assert restriction_flow(AREA, 99e3, density, 1e5, density) == pytest.approx(-bernoulli)

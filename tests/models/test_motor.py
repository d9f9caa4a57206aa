import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.pneumatic_motor.integration import STRIDE, STRIDE_STAGES
from models.pneumatic_motor.model import predict, simulate
from models.pneumatic_motor.motor import Motor
from models.pneumatic_motor.parameters import MotorParameters
from tests.models.fahim_listing import one_step
from tests.support import LBF, LBF_IN, PSI

LBM_IN2 = 2.926396534292e-4


def results(**parameters):
    return {k: v for k, (v, _) in predict(MotorParameters(**parameters)).results.items()}


def hold(motor, seconds, a=0.0, b=0.0, supply=100 * PSI, brake=0.0):
    levels = {"valve_a": a, "valve_b": b, "supply": supply, "brake_force": brake}
    return motor.advance({k: np.full(round(seconds / 1e-4), v) for k, v in levels.items()})


@pytest.mark.parametrize(
    ("brake", "reaches", "junction", "peak", "lowest"),
    [
        (0, 39.33, 73.2, 10.9, -83.5),
        (2, 44.12, 82.2, 15.0, -77.9),
        (4, 49.31, 89.9, 20.3, -73.5),
        (6, 55.82, 95.9, 22.3, -65.8),
    ],
)
def test_one_step_meets_the_reference_table(brake, reaches, junction, peak, lowest):
    got = results(brake_force=brake * LBF)
    assert got["onset_time"] == pytest.approx(18.14e-3, rel=0.02)
    assert got["step_time"] == pytest.approx(reaches * 1e-3, rel=0.02)
    assert got["pressure_at_step"] == pytest.approx(junction * PSI, rel=0.02)
    assert got["peak_drive_torque"] == pytest.approx(peak * LBF_IN, rel=0.05)
    assert got["min_torque"] == pytest.approx(lowest * LBF_IN, rel=0.05)


@pytest.mark.parametrize(
    ("psig", "brake", "inertia"), [(60, 1, 1.454), (80, 3, 4.0), (120, 7, 0.7), (100, 0, 12.0)]
)
def test_other_operating_points_agree_with_the_thesis_listing(psig, brake, inertia):
    onset, step, peak = one_step(psig, brake, inertia)
    got = results(supply=psig * PSI, brake_force=brake * LBF, load_inertia=inertia * LBM_IN2)
    assert got["onset_time"] == pytest.approx(onset, rel=0.02)
    assert got["step_time"] == pytest.approx(step, rel=0.02)
    assert got["peak_drive_torque"] == pytest.approx(peak * LBF_IN, rel=0.05)


def test_it_stalls_at_12_lbf_and_says_so():
    prediction = predict(MotorParameters(brake_force=12 * LBF))
    assert "step_time" not in prediction.results
    assert "stalls" in prediction.notes[0]


@pytest.mark.parametrize("brake", [0, 2, 4, 6])
def test_halving_the_time_step_changes_no_feature_by_one_percent(brake):
    coarse, fine = (results(brake_force=brake * LBF, time_step=step) for step in (20e-6, 10e-6))
    assert coarse == pytest.approx(fine, rel=0.01)


@settings(max_examples=12)
@given(
    st.sampled_from("ABCD"),
    st.lists(st.tuples(st.floats(0.002, 0.15), st.booleans(), st.booleans()), max_size=6),
    st.floats(0, 150),
    st.floats(0, 14),
)
def test_air_mass_is_conserved_whatever_the_valves_do(configuration, commands, psig, brake):
    motor = Motor(MotorParameters(configuration=configuration, leak_area=2e-7), 1e-4)
    start = motor.air_mass()
    for seconds, a, b in commands:
        trace = hold(motor, seconds, a, b, psig * PSI, brake * LBF)
        assert trace["pressure"].max() < (psig + 2) * PSI
    assert motor.air_mass() - start == pytest.approx(motor.net_inflow(), abs=1e-9 * start)


def test_choked_inflow_has_the_closed_form_rate():
    motor = Motor(MotorParameters(), 1e-4)
    start = motor.air_mass()
    hold(motor, 0.02, a=1)
    choked = 0.040418 * 0.0061 * 0.0254**2 * 114.7 * PSI / math.sqrt(528 / 1.8)  # Fliegner
    assert motor.air_mass() - start == pytest.approx(choked * (0.02 - 0.011 / 2), rel=1e-3)


@pytest.mark.parametrize(
    ("balance", "lowest", "highest"), [("exact", 0.998, 1.002), ("thesis", 1.1, 1.4)]
)
def test_only_the_exact_energy_balance_obeys_the_first_law(balance, lowest, highest):
    motor = Motor(MotorParameters(energy_balance=balance), 1e-4)
    motor.clamp(math.radians(12.2))  # seated, so that the piston does no work
    start = motor.air_energy()
    hold(motor, 0.2, a=1)
    enthalpy = motor.net_inflow() * 3.5 * 287.05 * 528 / 1.8
    assert lowest < (motor.air_energy() - start) / enthalpy < highest


def test_a_cylinder_that_is_held_charged_stays_at_the_supply_pressure():
    trace = hold(Motor(MotorParameters(), 1e-4), 2.0, a=1)
    assert trace["pressure"][5000:] == pytest.approx(100 * PSI, rel=1e-4)


@pytest.mark.parametrize("configuration", "ABCD")
@pytest.mark.parametrize("teeth", [13, 15, 21])
def test_every_configuration_turns_one_step_for_each_pulse(configuration, teeth):
    motor = Motor(MotorParameters(configuration=configuration, teeth=teeth), 1e-4)
    for step in range(1, 7):
        angle = hold(motor, 0.3, a=step % 2, b=1 - step % 2, brake=LBF)["angle"][-1]
        assert -1e-6 <= angle - step * math.pi / teeth <= 0.0087 + 1e-6


def test_steps_are_lost_when_a_cylinder_has_no_time_to_empty():
    assert results(steps=10, rate=5.0)["lost_steps"] == 0
    assert results(steps=10, rate=15.0)["lost_steps"] > 5
    assert results(steps=10, rate=15.0, exhaust_area=2e-5)["lost_steps"] == 0


def test_a_seated_piston_locks_the_shaft_against_the_other():
    motor = Motor(MotorParameters(), 1e-4)
    hold(motor, 0.2, a=1)
    assert hold(motor, 0.3, a=1, b=1)["angle"].max() <= math.radians(12) + 0.0087 + 1e-9


def test_the_size_of_the_blocks_does_not_matter():
    whole, parts = Motor(MotorParameters(), 1e-4), Motor(MotorParameters(), 1e-4)
    pieces = [hold(parts, seconds, a=1)["torque"] for seconds in (0.0001, 0.0299, 0.05)]
    assert np.array_equal(hold(whole, 0.08, a=1)["torque"], np.concatenate(pieces))


def test_the_locked_load_rings_at_its_natural_frequency():
    time = np.arange(0.3, 0.8, 1e-4)
    torque = simulate(MotorParameters(), time, {})["torque"]
    cycles = np.count_nonzero(np.diff(torque > 0)) / 2
    natural = math.sqrt(2149 * 386.09 / 1.454) / (2 * math.pi)
    assert cycles / 0.5 == pytest.approx(natural, rel=0.02)


def test_a_gap_between_pulses_lets_a_reverse_torque_jam_the_motor_and_an_overlap_does_not():
    train = {"steps": 6, "rate": 4.0, "exhaust_area": 1.2e-5}
    assert results(**train, overlap=-0.08)["lost_steps"] == 0
    assert results(**train, overlap=-0.08, reverse_torque=1.0)["lost_steps"] > 0
    assert results(**train, overlap=0.02, reverse_torque=1.0)["lost_steps"] == 0


def test_a_profile_that_ends_gently_lessens_the_shock():
    spiral = {"profile": "spiral", "offset_angle": 0.06, "brake_force": 2 * LBF}
    even, gentle = results(**spiral, bow=0.0), results(**spiral, bow=0.5)
    assert even["min_torque"] < gentle["min_torque"] < 0
    assert gentle["stall_torque"] > even["stall_torque"]


@pytest.mark.parametrize("configuration", "ABCD")
def test_strides_over_standstill_change_nothing_that_short_steps_give(configuration):
    parameters = MotorParameters(configuration=configuration, leak_area=2e-7)
    traces = []
    for per_column in (1, 5):  # with one step to a column there is no room for a stride
        second = np.arange(4000 * per_column) // (2000 * per_column)
        levels = {"supply": 100 * PSI + 0 * second, "brake_force": 2 * LBF + 0 * second}
        motor = Motor(replace(parameters, time_step=1e-5), 5e-5 / per_column)
        outputs = motor.advance({"valve_a": 1 - second, "valve_b": second, **levels})
        traces.append({name: x[per_column - 1 :: per_column] for name, x in outputs.items()})
    for name, short in traces[1].items():
        assert traces[0][name] == pytest.approx(short, abs=1e-3 * np.ptp(short))


def test_a_stride_is_stable_wherever_its_steps_are_and_of_second_order():
    def after_one_step(z):  # of y' = z y, from 1
        change = earlier = 0 * z
        for stage in STRIDE_STAGES:
            slope = z * (stage.rates * (1 + change) + stage.first_rates)
            earlier, change = change, stage.last * change + stage.earlier * earlier + slope
        return 1 + change

    assert np.abs(after_one_step(np.linspace(-2.79 * STRIDE, -0.01, 999))).max() < 1
    assert after_one_step(-0.01) == pytest.approx(math.exp(-0.01), abs=0.01**3 / 6)

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.geared_drive.drive import Drive
from models.geared_drive.parameters import DriveParameters
from models.involute_actuator.model import MODEL
from models.involute_actuator.parameters import ActuatorParameters
from models.moves import Move
from tests.support import LBF_IN

LIMIT = st.floats(0.01, 100)


@given(st.floats(-100, 100), LIMIT, LIMIT | st.just(math.inf), LIMIT | st.just(math.inf))
def test_a_move_respects_its_limits_and_ends_on_target(distance, acceleration, speed, jerk):
    move = Move(distance, acceleration=acceleration, speed=speed, jerk=jerk)
    time = np.linspace(0, move.duration, 2001)
    position, velocity, rate = move.state(time)
    step, slack = time[1], 1 + 1e-6
    assert np.abs(np.diff(position)).max() <= min(speed, 1e9) * step * slack + 1e-12
    assert np.abs(np.diff(velocity)).max() <= acceleration * step * slack + 1e-12
    assert math.isinf(jerk) or np.abs(np.diff(rate)).max() <= jerk * step * slack + 1e-12
    assert move.state(move.duration * (1 - 1e-12))[:2] == pytest.approx((distance, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("limits", "seconds"), [({}, 4), ({"speed": 2}, 5), ({"speed": 2, "jerk": 4}, 5.5)]
)
def test_a_move_takes_its_textbook_time(limits, seconds):
    assert Move(8, acceleration=2, **limits).duration == pytest.approx(seconds)


def test_a_drive_spins_up_as_a_first_order_lag():
    drive = DriveParameters()  # 4e-4 kg·m², 4e-4 N·m·s/rad and 0.04 N·m at the motor
    speed = Drive(drive, 1e-4).advance(np.full(10_000, 0.14))["speed"]
    assert speed[-1] * 10 == pytest.approx(0.1 / 4e-4 * (1 - math.exp(-1)), rel=1e-6)
    assert not Drive(drive, 1e-4).advance(np.full(100, 0.039))["speed"].any()


def test_a_varying_inertia_keeps_its_energy():
    free = {"motor_damping": 0, "load_damping": 0, "load_torque": 0}
    drive = Drive(DriveParameters(slider_mass=20, **free), 1e-4)
    work = 0.5 * 10 * drive.advance(np.full(2000, 0.5))["angle"][-1]
    angle, speed = drive.advance(np.zeros(10_000)).values()
    energy = (0.04 + 20 * (0.05 * np.sin(angle)) ** 2) * speed**2 / 2
    assert energy == pytest.approx(work, rel=2e-3)


def test_the_actuator_runs_at_the_valves_flow_and_stalls_at_the_reports_torque():
    tight = {"null_flow": 0, "leakage": 0, "friction": 0, "damping": 0}
    time = np.linspace(0, 0.4, 401)
    found = MODEL.simulate(ActuatorParameters(**tight), time, {"valve": np.full(401, 0.005)})
    flow = 0.5 * 2e-3 / 60 * math.sqrt(3000 / 1000)
    speed = np.polyfit(time[30:90], found["angle"][30:90], 1)[0]
    assert speed == pytest.approx(flow / (0.4 * 0.0254**3), rel=0.02)
    assert found["angle"][-1] == pytest.approx(math.radians(25))
    assert found["torque"][-1] == pytest.approx(1200 * LBF_IN, rel=1e-3)

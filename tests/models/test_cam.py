import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.contract import ParameterError
from models.pneumatic_motor.cam import Contact, leverage, make_cam, minimum_offset, profile
from models.pneumatic_motor.parameters import MotorParameters
from models.pneumatic_motor.statics import stall_function, stall_torque
from tests.support import LBF_IN

PROTOTYPE = MotorParameters()


def test_the_prototype_has_the_published_angles():
    cam = PROTOTYPE.cam()
    assert math.degrees(cam.attack_angle) == pytest.approx(52.03, abs=0.02)
    assert math.degrees(cam.line_end) == pytest.approx(12.7, abs=0.01)
    assert math.degrees(minimum_offset(0.0625, cam.attack_angle)) == pytest.approx(2.32, abs=0.005)


@pytest.mark.parametrize(("degrees", "value"), [(0, 0.2504), (6, 0.3373), (12.5, 0.4395), (15, 0)])
def test_the_stall_function_meets_the_reference(degrees, value):
    assert stall_function(PROTOTYPE, math.radians(degrees)) == pytest.approx(value, abs=2e-4)


def test_the_exact_force_balance_starts_higher():
    assert stall_function(MotorParameters(torque_law="exact"), 0.0) == pytest.approx(
        0.302, abs=1e-3
    )


@pytest.mark.parametrize(("static", "peak"), [(True, 31), (False, 41)])
def test_the_stall_torque_peaks_where_the_line_ends(static, peak):
    angles = np.linspace(0, math.radians(15), 601)
    torques = [stall_torque(PROTOTYPE, angle, static=static) for angle in angles]
    assert max(torques) / LBF_IN == pytest.approx(peak, abs=0.6)
    assert math.degrees(angles[np.argmax(torques)]) == pytest.approx(12.7, abs=0.1)


@given(st.integers(3, 12), st.floats(1.25, 1.6), st.floats(0.0, 1.0))
def test_the_profile_is_continuous_and_its_slope_is_its_derivative(n, addendum, share):
    cam = make_cam(2 * n + 1, 0.06, 1.0, addendum, 0.05, 0.005)
    corners = (cam.line_end, cam.profile_angle, cam.profile_angle + cam.backlash)
    for corner in corners:
        assert profile(cam, corner - 1e-9)[0] == pytest.approx(profile(cam, corner + 1e-9)[0])
    assert [profile(cam, angle)[0] for angle in (0.0, 2 * cam.step_angle)] == pytest.approx([1, 1])
    angle = share * cam.profile_angle * 0.999
    rise = (profile(cam, angle + 1e-8)[0] - profile(cam, angle - 1e-8)[0]) / 2e-8
    assert profile(cam, angle)[1] == pytest.approx(rise, rel=1e-4)


@given(st.floats(0.0, 0.41), st.booleans())
def test_friction_only_ever_takes_work_away(angle, exact):
    cam = PROTOTYPE.cam()
    radius, slope = profile(cam, angle)
    ideal, real = Contact(0.0, 0.0, 0.012, exact), Contact(0.25, 0.28, 0.012, exact)
    assert leverage(cam, ideal, radius, slope, 1) == pytest.approx(abs(slope))  # virtual work
    assert leverage(cam, real, radius, slope, 1) <= abs(slope)
    assert leverage(cam, real, radius, slope, -1) >= abs(slope)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"teeth": 14}, "odd"),
        ({"teeth": 3}, "larger addendum_radius"),
        ({"teeth": 61}, "no idle face"),
        ({"offset_angle": 0.02}, "jams"),
        ({"addendum_radius": 0.0254}, "must exceed"),
    ],
)
def test_an_impossible_cam_is_refused_with_its_cause(change, cause):
    with pytest.raises(ParameterError, match=cause):
        MotorParameters(**change)

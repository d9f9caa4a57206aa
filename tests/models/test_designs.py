"""The design procedures against their publications, and against their own definitions."""

import math
from pathlib import Path

import ezdxf
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from models.geared_drive.design import lightest_ratio, quickest_ratio
from models.involute_actuator.geometry import Rocker
from models.swing_arm.geometry import Arm, identify
from tests.support import INCH, LBF, LBF_IN, PSI

EXAMPLE = {"torque": "1200 lbf*in", "pressure": "3000 psi", "deflection": "25 deg"}
GEAR = {"motor_inertia": "1e-4 kg*m^2", "load_inertia": "0.01 kg*m^2", "peak_torque": "2 N*m"}
ARM = {"radius_1": "20 mm", "radius_2": "32 mm", "radius_3": "45 mm"}
ARM |= {"skew_1": "11.583322 deg", "skew_2": "-0.971172 deg", "skew_3": "-11.471221 deg"}
MOTOR = {"torque": "30 lbf*in", "pressure": "100 psig"}
# Table 1, with the stroke for half an inch recomputed: force, radius, stroke, roller and lead.
TABLE_1 = {
    4: (147.3, 8.1466, 7.1094, 3.6904, 51.1874),
    6: (331.5, 3.6199, 3.1590, 1.6398, 22.7448),
    8: (589.2, 2.0367, 1.7778, 0.9226, 12.7968),
    11: (1113.6, 1.0776, 0.9404, 0.4881, 6.7707),
    13: (1555.5, 0.7715, 0.6732, 0.3495, 4.8473),
}


@pytest.fixture
def design(cli):
    def call(kind, given, *more):
        pairs = [f"-p{name}={value}" for name, value in given.items()]
        done = cli("design", kind, *pairs, "--json", *more)
        done.values = {name: each["value"] for name, each in done.json.get("results", {}).items()}
        return done

    return call


def test_the_worked_example_and_table_1(design):
    done = design("involute-cam", EXAMPLE)
    assert done.values["max_piston_diameter"] / INCH == pytest.approx(0.8228, abs=1e-4)
    assert done.values["displacement"] * math.pi / 180 / INCH**3 == pytest.approx(0.00698, abs=1e-5)
    family = {name: each["values"] for name, each in done.json["tables"]["family"].items()}
    assert np.array(family["piston_diameter"]) * 16 / INCH == pytest.approx(range(4, 14))
    for sixteenths, row in TABLE_1.items():
        names = ("force", "evolute_radius", "stroke", "roller_radius", "lead")
        found = np.array([family[name][sixteenths - 4] for name in names]) / [LBF, *[INCH] * 4]
        assert found == pytest.approx(row, rel=1e-3)


def test_table_2():
    rocker = Rocker(0.5968, 0.1875, math.radians(51))
    points = rocker.points(np.array([0, 0.5, 1]) * rocker.stroke)
    expected = [[0.5818, 0.2299], [0.7189, 0.5968], [0.3226, 1.3471]]
    assert points == pytest.approx(np.array(expected), abs=3e-4)


@given(st.floats(0.1, 1.16), st.floats(0.05, 0.4))
def test_the_arc_length_is_that_of_the_profile(deflection, roller):
    rocker = Rocker(1.0, roller, deflection)
    points = rocker.points(np.linspace(0, rocker.stroke, 2000))
    assert np.hypot(*np.diff(points, axis=0).T).sum() == pytest.approx(rocker.arc_length, rel=1e-5)


def test_the_other_types_follow_equations_10b_to_13(design):
    size = 1200 * LBF_IN / (3000 * PSI * math.pi)
    found = design("involute-cam", EXAMPLE | {"type": "C", "bearing_ratio": 1.5}).values
    cosine = math.cos(math.radians(25))
    assert found["max_piston_diameter"] == pytest.approx(2 * (size * (1 - 0.6 * cosine)) ** (1 / 3))
    socket = EXAMPLE | {"type": "B", "socket_radius": "0.3 in"}
    largest = design("involute-cam", socket).values["max_piston_diameter"]
    roller = design("involute-cam", socket | {"piston_diameter": f"{largest} m"}).values
    share = 0.3 * INCH / (0.3 * INCH + roller["roller_radius"])
    assert largest == pytest.approx(2 * (size * (1 - share * cosine)) ** (1 / 3))
    widest = EXAMPLE | {"type": "E", "deflection": "66.78175 deg"}
    largest = design("involute-cam", widest).values["max_piston_diameter"]
    found = design("involute-cam", widest | {"piston_diameter": f"{largest} m"}).values
    ratios = np.array([largest / 2, found["roller_radius"]]) / found["evolute_radius"]
    assert ratios == pytest.approx([0.3108, 0.4290], abs=1e-4)


def test_the_drawing_and_the_tables_are_in_the_chosen_unit(design):
    done = design("involute-cam", EXAMPLE, "--out", "cam", "--units", "us")
    drawing = ezdxf.readfile("cam/profile.dxf")
    face = np.array(drawing.modelspace().query('*[layer=="profile"]')[0].get_points("xy"))
    radius, roller = done.values["evolute_radius"] / INCH, done.values["roller_radius"] / INCH
    assert (drawing.units, np.hypot(*face[0])) == (1, pytest.approx(math.hypot(radius, roller)))
    x, y = np.loadtxt("cam/profile_even_y.csv", delimiter=",", skiprows=1, encoding="utf-8").T[3:]
    assert np.diff(y) == pytest.approx(0.05)
    assert x == pytest.approx(np.interp(y, face[:, 1], face[:, 0]), abs=1e-5)


def test_without_a_load_the_ratio_matches_the_inertias(design):
    found = design("gear-ratio", GEAR).values
    assert (found["ratio"], found["load_acceleration"]) == pytest.approx((10, 2 / (2e-4 * 10)))


@given(st.floats(1e-2, 1e4), st.floats(0, 50), st.floats(0.1, 100), st.sampled_from([0.99, 1.01]))
def test_no_nearby_ratio_beats_the_optimal_ones(inertia, load, wanted, nearby):
    def acceleration(n):
        return (1 - load / n) / (n * (1 + inertia / n**2))

    def torque(n):
        return wanted * n * (1 + inertia / n**2) + load / n

    quickest, lightest = (
        quickest_ratio(1, inertia, 1, load),
        lightest_ratio(1, inertia, wanted, load),
    )
    assert acceleration(quickest) > acceleration(quickest * nearby)
    assert torque(lightest) < torque(lightest * nearby)


def test_a_linear_axis_needs_the_torque_of_its_closed_form(design):
    axis = {"lead": "10 mm", "load_mass": "50 kg", "load_force": "100 N", "ratio": 1}
    move = {"travel": "0.1 m", "move_time": "0.6 s", "dwell": "0.4 s"}
    found = design("gear-ratio", GEAR | {"load_inertia": "0 kg*m^2"} | axis | move).values
    arm, acceleration = 0.01 / math.tau, 4.5 * 0.1 / 0.6**2
    inertial, load = (1e-4 / arm + 50 * arm) * acceleration, 100 * arm
    assert found["move_peak_torque"] == pytest.approx(inertial + load)
    assert found["move_rms_torque"] == pytest.approx(math.sqrt(0.4 * inertial**2 + 0.6 * load**2))


def test_the_swing_arm_reference(design):
    found = design("swing-arm", ARM).values
    lengths = [found[name] for name in ("arm_length", "pivot_distance", "zero_skew_radius")]
    assert lengths == pytest.approx([0.05, 0.055, 0.0309049], abs=1e-7)
    assert np.degrees([found["bend_angle"], found["span"]]) == pytest.approx([8, 29.1988], abs=1e-4)


@given(st.floats(0.5, 2), st.floats(-0.5, 0.5), st.integers(2, 8))
def test_an_arm_is_found_again_from_its_skews(distance, bend, count):
    assume(abs(distance - 1) > 1e-3)
    angles = np.linspace(0.3, 2.6, count)  # obtuse ones too
    head, pivot = distance - np.exp(-1j * angles), distance
    skews = np.abs(np.angle(-head / (pivot - head))) - math.pi / 2 + bend
    arm = identify(np.abs(head), skews, bend if count == 2 else None)
    assert vars(arm) == pytest.approx(
        vars(Arm(arm_length=1, pivot_distance=distance, bend_angle=bend)), abs=1e-6
    )
    assert arm.angle(np.abs(head)) == pytest.approx(angles, abs=1e-5)


def test_the_prototypes_sizes_give_about_its_cam(design):
    sizes = {"dedendum_radius": "1 in", "piston_diameter": "1 in", "margin": 0}
    done = design("pneumatic-motor", MOTOR | sizes | {"torque": "10.4 lbf*in"}, "--out", "motor")
    assert done.values["addendum_radius"] / INCH == pytest.approx(1.2677, rel=0.01)
    assert math.degrees(done.values["attack_angle"]) == pytest.approx(52.03, abs=1)
    [outline] = ezdxf.readfile(Path("motor/profile.dxf")).modelspace()
    radii = np.hypot(*np.array(outline.get_points("xy")).T)
    assert (outline.closed, np.isclose(radii, 25.4).sum()) == (True, 15)


@pytest.mark.parametrize(
    ("kind", "given", "cause"),
    [
        ("involute-cam", EXAMPLE | {"piston_diameter": "1 in"}, "does not fit"),
        ("involute-cam", EXAMPLE | {"deflection": "70 deg"}, "66.78°"),
        ("involute-cam", EXAMPLE | {"type": "D", "deflection": "50 deg"}, "45°"),
        ("involute-cam", EXAMPLE | {"roller_radius": "1 in"}, "roller does not fit"),
        ("involute-cam", EXAMPLE | {"type": "B"}, "socket_radius"),
        ("gear-ratio", GEAR | {"load_torque": "30 N*m", "ratio": 10}, "above the peak torque"),
        ("gear-ratio", GEAR | {"acceleration": "2000 rad/s^2"}, "above the peak torque"),
        ("gear-ratio", GEAR | {"distance": "9 rad", "move_time": "0.1 s"}, "above the peak"),
        ("gear-ratio", GEAR | {"acceleration": "800 rad/s^2", "ratio": 2}, "at this ratio"),
        ("swing-arm", ARM | {"radius": "200 mm"}, "out of reach"),
        ("swing-arm", ARM | {"radius_2": "20 mm"}, "degenerate"),
        ("swing-arm", ARM | dict.fromkeys(("skew_1", "skew_2", "skew_3"), "0 deg"), "degenerate"),
        ("pneumatic-motor", MOTOR | {"step_angle": "10 deg"}, "odd number"),
        ("pneumatic-motor", MOTOR | {"dedendum_radius": "10 mm"}, "no piston that fits"),
        ("pneumatic-motor", MOTOR | {"dedendum_radius": "1 in", "piston_diameter": "2 in"}, "fit"),
        (
            "pneumatic-motor",
            MOTOR | {"dedendum_radius": "2 in", "piston_diameter": "0.47 in"},
            "20°",
        ),
    ],
)
def test_an_impossible_design_names_its_condition(design, kind, given, cause):
    done = design(kind, given, "--out", "design")
    assert (done.status, Path("design").exists()) == (2, False)
    assert cause in done.json["error"]

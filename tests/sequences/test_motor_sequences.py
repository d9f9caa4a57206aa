import numpy as np
import pytest

from bench import run_sequence
from drivers.sim.plants.pneumatic_motor import FAULTS
from tests.support import LBF_IN


def values(run, name):
    return [check["value"] for check in run.summary["checks"] if check["name"] == name]


@pytest.mark.parametrize("seed", range(5))
def test_a_healthy_motor_passes(seed):
    assert run_sequence("motor-step", seed=seed).verdict == "pass"


@pytest.mark.parametrize("fault", FAULTS)
def test_no_fault_passes(fault):
    expected = "error" if fault == "low-supply" else "fail"
    assert run_sequence("motor-step", faults={fault: None}, seed=7).verdict == expected


def test_the_same_seed_gives_the_same_traces_and_another_does_not():
    first, again, other = (run_sequence("motor-step", seed=seed) for seed in (4, 4, 5))
    for channel in first:
        assert np.array_equal(first[channel].time, again[channel].time)
        assert np.array_equal(first[channel].values, again[channel].values)
    assert values(first, "step time") != values(other, "step time")


def test_the_step_takes_longer_with_each_load():
    run = run_sequence("motor-load-sweep")
    assert run.verdict == "pass"
    assert values(run, "step time") == pytest.approx([0.0393, 0.0441, 0.0493, 0.0558], rel=0.04)


def test_the_stall_torque_follows_the_static_curve_and_shows_a_worn_cam():
    angles = {"angles": "0.5 deg, 11.5 deg"}
    run = run_sequence("motor-stall-torque", parameters=angles)
    assert run.verdict == "pass"
    assert np.array(values(run, "stall torque")) / LBF_IN + 5.5 == pytest.approx(
        [19, 30.5], rel=0.06
    )
    assert (
        run_sequence("motor-stall-torque", parameters=angles, faults={"worn-cam": None}).verdict
        == "fail"
    )


def test_the_pull_out_rate_is_found():
    search = {"loads": "2 lbf", "steps": "4", "highest": "16 Hz", "resolution": "0.5 Hz"}
    run = run_sequence("motor-max-rate", parameters=search)
    assert run.verdict == "pass"
    assert 5 < values(run, "pull-out rate")[0] < 15


@pytest.mark.parametrize(
    ("change", "lost"), [({}, 0), ({"rate": "20 Hz"}, 11), ({"brake_force": "14 lbf"}, 12)]
)
def test_lost_steps_are_counted(change, lost):
    run = run_sequence("motor-endurance", parameters={"steps": "12", **change})
    assert values(run, "lost steps") == [lost]
    assert run.verdict == ("fail" if lost else "pass")


@pytest.mark.parametrize(("faults", "opening"), [({}, 0.011), ({"sticky-valve": "6 ms"}, 0.017)])
def test_the_valve_is_identified(faults, opening):
    run = run_sequence("valve-flow", parameters={"supplies": "80 psig"}, faults=faults)
    assert values(run, "equivalent area") == pytest.approx([0.0061 * 0.0254**2], rel=0.04)
    assert values(run, "opening time") == pytest.approx([opening], rel=0.08)
    assert run.verdict == ("fail" if faults else "pass")


@pytest.mark.parametrize(("faults", "factor"), [({}, 1), ({"brake-drag": "1.5 lbf"}, 7.5 / 6)])
def test_the_brakes_coefficients_are_identified(faults, factor):
    run = run_sequence("brake-friction", parameters={"loads": "6 lbf"}, faults=faults)
    assert values(run, "static coefficient") == pytest.approx([0.38 * factor], rel=0.06)
    assert values(run, "sliding coefficient") == pytest.approx([0.30 * factor], rel=0.06)
    assert run.verdict == ("fail" if faults else "pass")


@pytest.mark.parametrize("search", [{"loads": "12 lbf"}, {"loads": "0 lbf", "highest": "4 Hz"}])
def test_a_search_that_does_not_enclose_the_pull_out_rate_fails(search):
    run = run_sequence(
        "motor-max-rate",
        parameters={"steps": "2", "resolution": "3 Hz", "highest": "8 Hz", **search},
    )
    assert (run.verdict, values(run, "pull-out rate")) == ("fail", [None])


def test_each_stall_is_measured_where_it_was_set_plus_the_twist_of_the_shafts():
    angles = "0.5 deg, 2 deg, 4 deg, 6 deg, 8 deg, 12 deg"
    run = run_sequence("motor-stall-torque", parameters={"angles": angles})
    measured = run.summary["plots"][0]["series"][0]
    twist = np.array(measured["y"]) / (2149 * LBF_IN)
    assert measured["x"] == pytest.approx(np.radians([0.5, 2, 4, 6, 8, 12]) + twist, abs=5e-4)

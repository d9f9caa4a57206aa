import math

import numpy as np
import pytest

from bench import run_sequence
from tests.sequences.test_motor_sequences import values
from tests.support import edited_rig

RPM = math.pi / 30
QUICK_RUNUP = {"end": "4500 rpm", "ramp": "1500 rpm/s"}


@pytest.mark.parametrize("seed", range(2))
def test_healthy_balls_settle(seed):
    assert run_sequence("balancer-spin", seed=seed).verdict == "pass"


@pytest.mark.parametrize(
    ("fault", "sequence", "parameters", "verdict"),
    [
        ("stuck-ball", "balancer-spin", {}, "fail"),
        ("stuck-ball", "balancer-sweep", {"speeds": "4000 rpm", "dwell": "0.1 s"}, "fail"),
        ("excess-unbalance", "balancer-runup", QUICK_RUNUP, "fail"),
        ("soft-mount", "balancer-tap", {}, "fail"),
        ("loose-accelerometer", "balancer-runup", QUICK_RUNUP, "fail"),
        ("tach-dropout", "rotor-trim", {}, "error"),
    ],
)
def test_each_fault_is_caught(fault, sequence, parameters, verdict):
    run = run_sequence(sequence, parameters=parameters, faults={fault: None})
    assert run.verdict == verdict
    assert ("tachometer" in run.summary["reason"]) == (fault == "tach-dropout")


def test_the_sweep_crosses_a_keep_out_band_without_dwelling(cli):
    parameters = {"speeds": "2000 rpm, 2900 rpm, 4000 rpm", "keep_out": "2879 rpm"}
    run = run_sequence("balancer-sweep", parameters=parameters)
    assert run.verdict == "pass"
    assert np.array(values(run, "radial")[:2]) * 1e6 == pytest.approx([19.41, 42.74], rel=0.06)
    assert len(run.summary["plots"]) == 4
    in_band = np.count_nonzero(abs(run["speed"].values / RPM - 2879) < 300) / 20
    assert in_band < 4 * 0.25  # four crossings, of 0.15 s each at the rig's rate
    answer = cli("orders", run.folder, "--capture", "4000 rpm, no balls", "--json").json
    assert answer["speed"]["value"] == pytest.approx(4000 * RPM, rel=1e-4)
    assert answer["channels"]["side_1"]["amplitude"] == pytest.approx(
        42.74e-6 * (4000 * RPM) ** 2, rel=0.06
    )


@pytest.mark.parametrize(
    ("parameters", "seed"), [({}, 2), ({"speeds": "2400 rpm, 3400 rpm, 4700 rpm, 6500 rpm"}, 2005)]
)
def test_healthy_balls_that_land_opposite_each_other_are_not_taken_for_a_fault(parameters, seed):
    assert run_sequence("balancer-sweep", parameters=parameters, seed=seed).verdict == "pass"


def test_the_run_up_finds_both_resonances_of_the_identified_preset():
    rig = edited_rig(
        "[model.parameters]", '[model.parameters]\npreset = "identified"', base="ball-balancer"
    )
    run = run_sequence("balancer-runup", rig=rig, parameters={"ramp": "2000 rpm/s"})
    assert run.verdict == "pass"
    found = values(run, "radial resonance") + values(run, "tilt resonance")
    assert np.array(found) / RPM == pytest.approx([2879, 7645], rel=0.05)


def test_a_tap_gives_the_printed_suspensions_frequency_and_damping():
    run = run_sequence("balancer-tap")
    assert run.verdict == "pass"
    assert values(run, "natural frequency") == pytest.approx([math.sqrt(20000 / 0.2201)], rel=0.02)
    assert values(run, "damping ratio") == pytest.approx(
        [20 / (2 * math.sqrt(20000 * 0.2201))], rel=0.06
    )


def test_trimming_puts_the_right_mass_opposite_the_heavy_spot():
    run = run_sequence("rotor-trim", seed=1)
    mass, angle = (result["value"] for result in run.summary["results"])
    assert values(run, "1x vibration removed")[0] > 0.9
    assert mass == pytest.approx(4.95e-6 / 0.02, rel=0.07)
    assert math.degrees(angle) == pytest.approx(330, abs=3)

import pytest

from bench import run_sequence
from tests.support import PSI

SHORT = {
    "actuator-linearity": {"sweep_time": "1 s"},
    "actuator-frequency-response": {"duration": "5 s", "lowest": "1 Hz"},
    "arm-skew-survey": {"tracks": 5},
}


@pytest.mark.parametrize(
    ("name", "fault", "missed"),
    [
        ("actuator-linearity", "worn-cam", "linearity"),
        ("actuator-step", "clogged-valve", "rise time"),
        ("actuator-frequency-response", "slow-valve", "phase error"),
        ("drive-move", "weak-motor", "RMS command"),
        ("drive-identify", "extra-inertia", "inertia"),
        ("arm-skew-survey", "bent-suspension", "bend angle"),
    ],
)
def test_it_passes_when_healthy_and_fails_with_a_fault(name, fault, missed):
    assert run_sequence(name, parameters=SHORT.get(name), seed=11).verdict == "pass"
    run = run_sequence(name, parameters=SHORT.get(name), seed=11, faults={fault: None})
    assert run.verdict == "fail"
    assert missed in [check["name"] for check in run.summary["checks"] if not check["passed"]]


def test_backlash_is_measured_at_its_size():
    short, fault = SHORT["actuator-linearity"], {"backlash": "0.01 rad"}
    run = run_sequence("actuator-linearity", parameters=short, faults=fault)
    checks = {check["name"]: check["value"] for check in run.summary["checks"]}
    assert checks["backlash"] == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize("profile", ["triangular", "trapezoidal"])
def test_the_other_profiles_pass(profile):
    assert run_sequence("drive-move", parameters={"profile": profile}).verdict == "pass"


@pytest.mark.parametrize(("torque", "step"), [("50 lbf*in", "12 deg"), ("2 N*m", "7.2 deg")])
def test_a_designed_motor_makes_its_torque_and_steps(cli, torque, step):
    wanted = (f"-ptorque={torque}", "-ppressure=80 psig", f"-pstep_angle={step}")
    cli("design", "pneumatic-motor", *wanted, "--out", "motor")
    designed = ("--params", "motor/parameters.toml")
    assert cli("run", "motor-step", *designed).status == 0
    stall = ("run", "motor-stall-torque", *designed, "-pangles=0.1 deg")
    assert cli(*stall, f"-pat_least={torque}").status == 0
    assert cli(*stall, f"-pat_least={torque}", "-psupply=50 psig").status == 1


@pytest.mark.parametrize("name", ["actuator-linearity", "actuator-frequency-response"])
def test_a_designed_actuator_runs_at_its_own_pressure(cli, name):
    wanted = ("-ptorque=300 lbf*in", "-ppressure=1500 psi", "-pdeflection=10 deg")
    cli("design", "involute-cam", *wanted, "--out", "cam")
    short = (f"-p{key}={value}" for key, value in SHORT[name].items())
    done = cli("run", name, *short, "--params", "cam/parameters.toml", "--json").json
    assert done["verdict"] == "pass"
    assert done["checks"][0]["value"] == pytest.approx(1600 * PSI, rel=0.02)

"""The prototype and its test stand, from Tables H.1 to H.3."""

import math
from dataclasses import dataclass
from typing import Literal

from models.contract import parameter
from models.customary import DEGREE, INCH, LBF, LBM, PSI, RANKINE
from models.pneumatic_motor.cam import Cam, make_cam

LBF_IN = LBF * INCH
LBM_IN2 = LBM * INCH**2

# Assumed: how far one machine differs from the next, as relative standard deviations.
SCATTER = {
    "valve_area": 0.01,
    "valve_time": 0.02,
    "exhaust_area": 0.02,
    "junction_volume": 0.005,
    "cam_friction": 0.01,
    "guide_friction": 0.01,
    "cam_friction_static": 0.01,
    "guide_friction_static": 0.01,
    "piston_friction": 0.03,
    "piston_friction_static": 0.03,
    "spring_rate": 0.02,
    "seal_torque": 0.02,
    "load_inertia": 0.005,
    "transducer_stiffness": 0.005,
    "brake_friction": 0.01,
    "brake_friction_static": 0.01,
}


@dataclass(frozen=True, kw_only=True)
class MotorParameters:
    # Operating point
    supply: float = parameter(100 * PSI, "Pa gauge", "P_s", low=0, high=5e6)
    brake_force: float = parameter(0.0, "N", "F_B, on the brake arm", low=0)
    load_inertia: float = parameter(1.454 * LBM_IN2, "kg*m^2", "J_L", above=0)
    atmosphere: float = parameter(14.7 * PSI, "Pa abs", "P_atm", low=1e4)
    temperature: float = parameter(528 * RANKINE, "K", "t_s, supply and room", low=200, high=500)
    start_angle: float = parameter(0.0, "rad", "of the shaft, past the end of the last step")
    start_torque: float = parameter(0.0, "N*m", "that the brake has left wound in the shafts")
    steps: int = parameter(1, help="more than one are predicted as a train", low=1, high=1000)
    rate: float = parameter(5.0, "Hz", "of a train of steps", low=0.1, high=1000)
    overlap: float = parameter(0.0, "s", "of a train's pulses; below zero, a gap")
    reverse_torque: float = parameter(0.0, "N*m", "on the load; in a train, from step two", low=0)

    # Form of the model
    configuration: Literal["A", "B", "C", "D"] = parameter("D", help="Table III.1")
    torque_law: Literal["thesis", "exact"] = parameter("thesis", help="IV.11, or C.14 solved")
    energy_balance: Literal["thesis", "exact"] = parameter("thesis", help="IV.14c, or first law")
    time_step: float = parameter(20e-6, "s", "longest step in motion", low=1e-7, high=1e-4)

    # Cam
    profile: Literal["line", "spiral"] = parameter("line", help="the prototype's has a round end")
    bow: float = parameter(0.0, help="of a spiral: above 0 it ends gently", low=-0.9, high=1)
    teeth: int = parameter(15, help="N_t, odd", low=3)
    offset_angle: float = parameter(3 * DEGREE, "rad", "epsilon", above=0)
    dedendum_radius: float = parameter(1.0 * INCH, "m", "R_d", above=0)
    addendum_radius: float = parameter(1.2677 * INCH, "m", "R_a", above=0)
    tip_radius: float = parameter(0.0625 * INCH, "m", "R_t", above=0)
    backlash: float = parameter(0.0087, "rad", "eta", low=0)
    cam_friction: float = parameter(0.25, help="mu_1, sliding", low=0, high=1)
    cam_friction_static: float = parameter(0.35, help="mu_1, in a stall test", low=0, high=1)
    guide_friction: float = parameter(0.28, help="mu_2, sliding", low=0, high=1)
    guide_friction_static: float = parameter(0.35, help="mu_2, in a stall test", low=0, high=1)
    guide_length: float = parameter(0.47 * INCH, "m", "S", above=0)

    # Air path of each cylinder
    valve_area: float = parameter(0.0061 * INCH**2, "m^2", "A_V", above=0)
    valve_time: float = parameter(0.011, "s", "tau_V, to open or close", above=0)
    valve_volume: float = parameter(0.7322 * INCH**3, "m^3", "V_V", above=0)
    exhaust_area: float = parameter(0.0061 * INCH**2, "m^2", "as A_V", above=0, assumed=True)
    line_length: float = parameter(6.0 * INCH, "m", above=0)
    line_diameter: float = parameter(0.17 * INCH, "m", above=0)
    line_loss: float = parameter(1.5, help="c_L", above=0)
    junction_volume: float = parameter(3.1416 * INCH**3, "m^3", "V_J, in C and D", above=0)
    port_volume: float = parameter(0.2 * INCH**3, "m^3", "V_J, in A and B", above=0, assumed=True)
    junction_loss: float = parameter(2.0, help="c_J", above=0)
    inlet_area: float = parameter(0.0123 * INCH**2, "m^2", "A_D", above=0)
    inlet_loss: float = parameter(4.48, help="c_C", above=0)
    leak_area: float = parameter(0.0, "m^2", "from each junction to the room", low=0)
    warming_time: float = parameter(0.5, "s", "of vented air", low=0.001, assumed=True)

    # Pistons
    piston_area: float = parameter(0.7854 * INCH**2, "m^2", "A_C", above=0)
    dead_volume: float = parameter(0.0607 * INCH**3, "m^3", "V_C(0)", above=0)
    spring_rate: float = parameter(15 * LBF / INCH, "N/m", "K_S", low=0)
    spring_preload: float = parameter(2 * LBF, "N", "FSI", low=0)
    piston_friction: float = parameter(1.5 * LBF, "N", "FROD, seal sliding", low=0)
    piston_friction_static: float = parameter(3 * LBF, "N", "FROS, seal at rest", low=0)
    piston_damping: float = parameter(10.0, "N*s/m", "off the cam", above=0, assumed=True)

    # Shafts and load
    rotor_inertia: float = parameter(1.352 * LBM_IN2, "kg*m^2", "J_M, in C and D", above=0)
    cam_inertia: float = parameter(4 * LBM_IN2, "kg*m^2", "J_M, in A and B", above=0, assumed=True)
    seal_torque: float = parameter(5.5 * LBF_IN, "N*m", "T_FM", low=0)
    motor_shaft_stiffness: float = parameter(22580 * LBF_IN, "N*m/rad", "K_M", above=0)
    transducer_stiffness: float = parameter(3435 * LBF_IN, "N*m/rad", "K_T", above=0)
    load_shaft_stiffness: float = parameter(7700 * LBF_IN, "N*m/rad", "K_L", above=0)
    brake_arm: float = parameter(6.666 * INCH, "m", "K_1", low=0)
    brake_friction: float = parameter(0.30, help="mu_4, sliding", low=0)
    brake_friction_static: float = parameter(0.38, help="mu_4, at rest", low=0)
    brake_decay: float = parameter(0.1545, "s/rad", "K_2, as in the listing", low=0)

    def __post_init__(self) -> None:
        self.cam()

    def cam(self) -> Cam:
        return make_cam(
            self.teeth,
            self.offset_angle,
            self.dedendum_radius,
            self.addendum_radius,
            self.tip_radius,
            self.backlash,
            self.bow if self.profile == "spiral" else None,
        )

    @property
    def step_angle(self) -> float:
        """alpha, IV.2."""
        return math.pi / self.teeth

    @property
    def shaft_stiffness(self) -> float:
        """The three shafts in series (IV.18c)."""
        shafts = self.motor_shaft_stiffness, self.transducer_stiffness, self.load_shaft_stiffness
        return 1 / sum(1 / stiffness for stiffness in shafts)

    @property
    def double_acting(self) -> bool:
        return self.configuration in "AC"

    @property
    def cam_turns(self) -> bool:
        return self.configuration in "AB"

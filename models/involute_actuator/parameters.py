"""The report's worked example, with an assumed valve and load: it has no dynamics."""

import math
from dataclasses import dataclass

from models.contract import assumed, parameter
from models.customary import DEGREE, INCH, PSI

# Assumed: how far one machine differs from the next, as relative standard deviations.
SCATTER = {
    "rated_flow": 0.01,
    "valve_frequency": 0.03,
    "bulk_modulus": 0.03,
    "leakage": 0.05,
    "inertia": 0.01,
    "damping": 0.05,
    "friction": 0.05,
    "evolute_radius": 0.001,
}


@dataclass(frozen=True, kw_only=True)
class ActuatorParameters:
    supply: float = parameter(3100 * PSI, "Pa gauge", above=0)
    back_pressure: float = parameter(100 * PSI, "Pa gauge", low=0)
    load_torque: float = parameter(0.0, "N*m", "of a friction brake", low=0)
    evolute_radius: float = parameter(0.7715 * INCH, "m", "R", above=0)
    piston_diameter: float = parameter(13 / 16 * INCH, "m", "D", above=0)
    deflection: float = parameter(25 * DEGREE, "rad", "theta, to each end stop", above=0)
    backlash: float = parameter(0.0, "rad", "between the pistons and the shaft", low=0)
    profile_error: float = parameter(0.0, help="the lever's loss at mid-stroke", low=0, high=0.5)

    rated_current: float = assumed(0.01, "A", "opens the valve fully", above=0)
    rated_flow: float = assumed(2e-3 / 60, "m^3/s", "at a drop of 1000 psi in the valve", above=0)
    valve_frequency: float = assumed(120.0, "Hz", "of the spool", above=0)
    valve_damping: float = assumed(0.7, help="ratio", above=0, high=2)
    bulk_modulus: float = assumed(1e9, "Pa", "of the oil and its lines", above=0)
    dead_volume: float = assumed(0.5 * INCH**3, "m^3", "of each side", above=0)
    null_flow: float = assumed(0.15e-3 / 60, "m^3/s", "through the closed valve", low=0)
    leakage: float = assumed(0.05e-3 / 60, "m^3/s", "from side to side, at full pressure", low=0)
    inertia: float = assumed(0.05, "kg*m^2", "of the arm and its load", above=0)
    damping: float = assumed(6.0, "N*m*s/rad", low=0)
    friction: float = assumed(2.0, "N*m", "of seals and rollers", low=0)

    gain: float = parameter(0.0, "A/rad", "of a proportional loop; 0 leaves it open", low=0)
    loop_rate: float = parameter(200.0, "Hz", low=1, high=10_000)
    loop_delay: float = assumed(1e-3, "s", "from reading to writing", low=0, high=0.1)

    def __post_init__(self) -> None:
        if self.supply <= self.back_pressure:
            raise ValueError("supply must exceed back_pressure")

    @property
    def displacement(self) -> float:
        """In m³/rad, which is also the torque per unit of pressure."""
        return math.pi / 4 * self.piston_diameter**2 * self.evolute_radius

    @property
    def pressure(self) -> float:
        return self.supply - self.back_pressure

    @property
    def orifice(self) -> float:
        """One open land's flow per root of its drop, which at the rating is half the valve's."""
        return self.rated_flow / math.sqrt(500 * PSI)

    @property
    def natural_frequency(self) -> float:
        """Of the inertia on the two columns of oil, at mid-stroke, in rad/s."""
        volume = self.dead_volume + self.displacement * self.deflection
        return self.displacement * math.sqrt(2 * self.bulk_modulus / (volume * self.inertia))

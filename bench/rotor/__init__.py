"""Analysis of any rotor's data, in SI. A phasor A·exp(iφ) means A·cos(angle + φ)."""

from bench.rotor.balancing import Balance, balance, influence, permissible_unbalance
from bench.rotor.modal import Resonance, resonance, ring_down
from bench.rotor.motion import displacement, rigid_body_motion
from bench.rotor.orders import Orders, interval, track_order
from bench.rotor.spectra import spectrum
from bench.rotor.tachometer import Rotation, read_tachometer

__all__ = [
    "Balance",
    "Orders",
    "Resonance",
    "Rotation",
    "balance",
    "displacement",
    "influence",
    "interval",
    "permissible_unbalance",
    "read_tachometer",
    "resonance",
    "rigid_body_motion",
    "ring_down",
    "spectrum",
    "track_order",
]

"""Dry friction with sticking."""

import math

from models.compiled import inlined


@inlined
def slip_direction(speed: float, net_forward: float, net_backward: float) -> int:
    """The way a body slides during the next time step: 1, -1, or 0 while it sticks.

    The two loads are the net force on it if it were to slide forward, and backward.
    """
    if speed != 0.0:
        return 1 if speed > 0.0 else -1
    if net_forward > 0.0:
        return 1
    return -1 if net_backward < 0.0 else 0


@inlined
def falling_coefficient(speed: float, static: float, sliding: float, decay: float) -> float:
    """A coefficient that falls exponentially with speed to a floor (Fahim 1977, Appendix G)."""
    return max(sliding, static * math.exp(-decay * abs(speed)))

"""Small motions about mid-stroke, without dry friction."""

import math

import numpy as np

from models.contract import Array
from models.frequency_response import FrequencyResponse
from models.involute_actuator.parameters import ActuatorParameters


def top_speed(actuator: ActuatorParameters) -> float:
    """With the valve fully open and no load."""
    return actuator.orifice * math.sqrt(actuator.pressure / 2) / actuator.displacement


def closed_loop(actuator: ActuatorParameters, frequency: Array) -> FrequencyResponse:
    """From the reference to the angle, under the sampled proportional loop."""
    s, valve = 1j * math.tau * frequency, math.tau * actuator.valve_frequency
    spool = 1 / (1 + 2 * actuator.valve_damping * s / valve + (s / valve) ** 2)
    seeping = (actuator.null_flow + actuator.leakage) / actuator.pressure / actuator.displacement**2
    yielding = seeping + s / (actuator.inertia * actuator.natural_frequency**2)  # speed per torque
    motion = top_speed(actuator) / s / (1 + yielding * (actuator.inertia * s + actuator.damping))
    hold = (1 - np.exp(-s / actuator.loop_rate)) * actuator.loop_rate / s
    loop = actuator.gain / actuator.rated_current * hold * np.exp(-s * actuator.loop_delay)
    loop *= spool * motion
    return FrequencyResponse(frequency, loop / (1 + loop), np.ones(len(frequency)))

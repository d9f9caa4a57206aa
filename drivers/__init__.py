"""Instrument drivers, the links they talk over, and their emulators.

These names are what a driver of your own needs.
"""

from drivers.device import Block, Driver, Terminal, setting
from drivers.errors import DeviceError, LinkError
from drivers.transports.conversation import Conversation, Probe
from drivers.transports.link import ending_with

__all__ = [
    "Block",
    "Conversation",
    "DeviceError",
    "Driver",
    "LinkError",
    "Probe",
    "Terminal",
    "ending_with",
    "setting",
]

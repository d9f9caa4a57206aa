"""The rotary actuator of a disk drive, after Bond."""

"""The involute cam actuator."""

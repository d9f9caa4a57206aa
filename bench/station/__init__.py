"""A rig in operation: its connected instruments, outputs and running acquisition."""

"""Rig files: what is wired to what, within which limits, and what is safe."""

"""Instrument drivers, the links they talk over, and their emulators."""

"""Defining sequences, and running them on virtual or real time."""

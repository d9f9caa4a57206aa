"""Judging files and stored runs, with no rig."""

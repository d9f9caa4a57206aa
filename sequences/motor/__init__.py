"""Tests of the pneumatic stepping motor."""

"""Judging data: limits, and comparison with a model."""

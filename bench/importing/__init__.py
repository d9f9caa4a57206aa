"""Measurement files as traces."""

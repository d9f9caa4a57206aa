"""Ending safe, whatever happens."""

"""A motor that drives a load through a gear."""

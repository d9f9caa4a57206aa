"""One driver for each real instrument."""

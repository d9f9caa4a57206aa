"""`bench sweep`: many simulated cases of a sequence or a model."""

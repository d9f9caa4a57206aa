"""The run folder: a journal while running, and sealed files afterwards."""

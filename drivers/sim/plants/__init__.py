"""One plant for each machine: its model, wired to terminals."""

"""Plants, sensor imperfections, faults and instrument emulators."""

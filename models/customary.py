"""SI values of the units that the publications use."""

import math

INCH = 0.0254
LBM = 0.45359237
LBF = LBM * 9.80665
PSI = LBF / INCH**2
RANKINE = 5 / 9
DEGREE = math.pi / 180
RPM = math.pi / 30

"""One step by the thesis's own nondimensional equations and printed constants.

It shares no code and no derived constant with the model that it checks.
"""

import math

L1, L3, L4, L5, L6, L7, L8 = 0.01475, 3.8639, 0.11477, 0.17987, 4.437, 0.61707, 0.03346
L9, L10, L11, L12, L13, L14 = 3.8426, 0.02675, 0.77176, 1.3913, 0.72229, 9.3458
OMEGA, AREA, VOLUME, PROFILE = 794.5, 0.7854, 4.0707, 0.2618
STIFFNESS = 1 / (1 / 22580 + 1 / 3435 + 1 / 7700)


def profile(theta):
    if theta < 0.22257:
        below = 1.28138 * math.cos(theta) - math.sin(theta)
        return 1.28138 / below, 1.28138 * (1.28138 * math.sin(theta) + math.cos(theta)) / below**2
    left = max(PROFILE - theta, 0.0)
    root = math.sqrt(0.0625**2 - (1.2052 * math.sin(left)) ** 2)
    slope = 1.2052 * math.sin(left) + 1.2052**2 * math.sin(2 * left) / (2 * root)
    return 1.2052 * math.cos(left) + root, slope


def restriction(constant, p1, t1, p2, t2):
    if p1 < p2:
        return -restriction(constant, p2, t2, p1, t1)
    return constant * p2 * math.sqrt((p1 / p2 - 1) * (p1 / p2 * t2 / t1 + 1) / t2)


def one_step(psig, brake_lbf, load_lbm_in2, dt=1e-5):
    """Returns the times at which motion starts and reaches 15°, and the peak torque in lbf·in."""
    supply = psig + 14.7
    room = 14.7 / supply

    def rates(t, y):
        pa, pb, pc, pd, ma, mb, mc, md, theta, speed, load, load_speed = y
        r, slope = profile(theta)
        ta, tb, tc = L5 * pa / ma, L8 * pb / mb, L11 * pc / mc
        td = pd * (0.0607 + AREA * (r - 1)) / VOLUME / md
        wsa = min(t / 0.011, 1.0)
        if pa > 0.528:
            wsa *= L3 * pa ** (1 / 1.4) * math.sqrt(max(1 - pa ** (0.4 / 1.4), 0.0))
        wab = restriction(L6, pa, ta, pb, tb)
        wbc = restriction(L9, pb, tb, pc, tc)
        wcd = restriction(L12, pc, tc, pd, td)
        force = (pd - room) * supply * AREA - 15 * (r - 1) - (3.5 if speed > 0 else 5.0)
        drive = force * r * (slope - 0.25 * r) / (r + 0.25 * slope)
        drive = max(drive / (1 + 0.28 * (2 * r - 2 + 0.47) / 0.47), 0.0) if force > 0 else 0.0
        twist = STIFFNESS * (theta - load)
        brake = 6.666 * brake_lbf * max(0.3, 0.38 * math.exp(-0.1545 * abs(load_speed)))
        on_rotor, on_load = drive - twist - 5.5, twist - brake
        return (
            OMEGA * L4 * (wsa - wab),
            OMEGA * L7 * ta * (wab - wbc),
            OMEGA * L10 * tb * (wbc - wcd),
            OMEGA
            * (tc * wcd / (L13 + L14 * (r - 1)) - pd * slope * speed / (43.856 + 567.51 * (r - 1))),
            *(OMEGA * L1 * w for w in (wsa - wab, wab - wbc, wbc - wcd, wcd)),
            speed,
            (on_rotor if speed > 0 else max(on_rotor, 0.0)) * 386.4 / 1.352,
            load_speed,
            (on_load if load_speed > 0 else max(on_load, 0.0)) * 386.4 / load_lbm_in2,
        )

    start = 0.05235
    cylinder = (0.0607 + AREA * (profile(start)[0] - 1)) / VOLUME
    y = [room] * 4 + [room * v for v in (L5, L8, L11, cylinder)] + [start, 0.0, start, 0.0]
    t, onset, peak = 0.0, None, 0.0
    while y[8] < PROFILE:
        half = [a + dt / 2 * b for a, b in zip(y, rates(t, y), strict=True)]
        y = [a + dt * b for a, b in zip(y, rates(t + dt / 2, half), strict=True)]
        y[9], y[11], t = max(y[9], 0.0), max(y[11], 0.0), t + dt
        onset = onset or (t if y[9] > 0 else None)
        peak = max(peak, STIFFNESS * (y[8] - y[10]))
        assert t < 0.5, "it stalled"
    return onset, t, peak

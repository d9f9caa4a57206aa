"""The second-order Runge-Kutta-Chebyshev method (Sommeijer, Shampine and Verwer 1997).

With s stages it is stable for decay rates up to 0.65 (s² - 1) over the step, where the classical
method's four reach 2.8. It does not suit anything that oscillates.
"""

from typing import NamedTuple

from numpy.polynomial import Chebyshev

DAMPING = 2 / 13


class Stage(NamedTuple):
    """It takes the rates at `time`, a share of the step, and the next change of state is a sum."""

    time: float
    last: float  # mu, of the change so far
    earlier: float  # nu, of the change one stage before
    rates: float  # of the step times these rates
    first_rates: float  # gamma, of the step times the first stage's


def stages(count: int) -> tuple[Stage, ...]:
    w0 = 1 + DAMPING / count**2
    value, slope, curve = (
        [float(Chebyshev.basis(j).deriv(order)(w0)) for j in range(count + 1)] for order in range(3)
    )
    w1 = slope[count] / curve[count]
    b = [curve[max(j, 2)] / slope[max(j, 2)] ** 2 for j in range(count + 1)]
    found = [Stage(0.0, 0.0, 0.0, b[1] * w1, 0.0)]
    for j in range(2, count + 1):
        rates = 2 * b[j] * w1 / b[j - 1]
        time, first = w1 * b[j - 1] * slope[j - 1], (b[j - 1] * value[j - 1] - 1) * rates
        found.append(Stage(time, 2 * b[j] * w0 / b[j - 1], -b[j] / b[j - 2], rates, first))
    return tuple(found)

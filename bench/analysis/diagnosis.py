"""Ranking a machine's fault hypotheses by how well each explains a run's evidence."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from models.contract import Array

# Misfits are chi-squared values. A fault is named only if it lowers the healthy machine's by this
# much, which chance does about once in 10,000 times.
CONVINCING = 15.0
AS_GOOD = 4.0
GRID = 9


@dataclass(frozen=True)
class Hypothesis:
    """`predict` takes a size between `low` and `high`, and gives what would then be observed."""

    name: str
    unit: str
    low: float
    high: float
    predict: Callable[[float], Array]


@dataclass(frozen=True)
class Evidence:
    """Numbers from a run, and what a healthy machine gives for them.

    `covariance` says how far they stray by noise and by scatter, for a hypothesis and a size or for
    None. `certain` holds faults that the record shows outright, with their sizes and units.
    """

    observed: Array
    healthy: Array
    covariance: Callable[[Hypothesis | None, float], Array]
    hypotheses: Sequence[Hypothesis]
    certain: Mapping[str, tuple[float, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Candidate:
    name: str
    size: float
    unit: str
    misfit: float


@dataclass(frozen=True)
class Diagnosis:
    """`outcome` is `healthy`, `fault`, `ambiguous` or `unexplained`. `named` fit best."""

    outcome: str
    named: list[Candidate]
    ranking: list[Candidate]
    healthy_misfit: float


def _misfit(observed: Array, predicted: Array, covariance: Array) -> float:
    error = observed - predicted
    return float(error @ np.linalg.solve(covariance, error)) if len(error) else 0.0


def _fitted(evidence: Evidence, hypothesis: Hypothesis, covariance: Array) -> Candidate:
    from scipy.optimize import minimize_scalar

    def misfit(size: float) -> float:
        return _misfit(evidence.observed, hypothesis.predict(size), covariance)

    sizes = np.linspace(hypothesis.low, hypothesis.high, GRID)
    best, step = float(min(sizes, key=misfit)), float(sizes[1] - sizes[0])
    for again in (False, True):
        if again:  # a large fault also changes how much the rest matters
            covariance = evidence.covariance(hypothesis, best)
        bounds = max(best - step, hypothesis.low), min(best + step, hypothesis.high)
        near = minimize_scalar(
            misfit, bounds=bounds, method="bounded", options={"xatol": step / 100}
        )
        best = min(best, float(near.x), key=misfit)
    return Candidate(hypothesis.name, best, hypothesis.unit, misfit(best))


def diagnose(evidence: Evidence) -> Diagnosis:
    covariance = evidence.covariance(None, 0.0)
    healthy = _misfit(evidence.observed, evidence.healthy, covariance)
    fitted = [_fitted(evidence, hypothesis, covariance) for hypothesis in evidence.hypotheses]
    certain = [Candidate(name, size, unit, 0.0) for name, (size, unit) in evidence.certain.items()]
    ranking = certain + sorted(fitted, key=lambda candidate: candidate.misfit)
    count = len(evidence.observed)
    plausible = count + 5 * math.sqrt(2 * count) + CONVINCING
    if certain:
        return Diagnosis("fault", certain, ranking, healthy)
    if not ranking or healthy - ranking[0].misfit < CONVINCING:
        return Diagnosis("healthy" if healthy <= plausible else "unexplained", [], ranking, healthy)
    # Where a fault is large, so is the error of taking everything else as linear.
    if ranking[0].misfit > max(plausible, 0.02 * healthy):
        return Diagnosis("unexplained", [], ranking, healthy)
    named = [each for each in ranking if each.misfit < ranking[0].misfit + AS_GOOD]
    return Diagnosis("fault" if len(named) == 1 else "ambiguous", named, ranking, healthy)

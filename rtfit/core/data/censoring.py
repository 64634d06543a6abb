"""Censored trials. Their true RT is known only to lie above, or below, the recorded one."""

from dataclasses import replace

import numpy as np

from rtfit.core.data import truncation
from rtfit.core.data.batch import Batch, required
from rtfit.core.data.bins import Bins
from rtfit.core.data.observations import Trials
from rtfit.core.runtime.arrays import Bools, Floats


def exact(trials: Trials) -> Trials:
    """Return the trials that are not censored."""
    if not trials.censored:
        return trials
    return replace(trials, censor=None).keep(trials.sides == 0)


def ends(trials: Trials, limits: tuple[float, float]) -> tuple[Floats, Floats]:
    """Return the interval that each censored trial's true RT lies in."""
    above = trials.sides > 0
    low, high = truncation.of_rows(trials, limits)
    x = np.clip(trials.x, low, high)
    return np.where(above, x, low), np.where(above, high, x)


def bins(trials: Trials, limits: tuple[float, float]) -> Bins:
    """Return a bin of weight 1 for each censored trial, from its limit to the end of the range."""
    censored = trials.keep(trials.sides != 0)
    return Bins.apart(censored, *ends(censored, limits), 1.0)


def window(trials: Trials, limits: tuple[float, float]) -> Floats:
    """Return the range in which each group's trials could be observed exactly, as rows low and high."""
    low, high = truncation.of_groups(trials, limits)
    if trials.censored:
        censor = trials.sides
        low = np.fmax(low, trials.reduce(np.maximum, np.where(censor < 0, trials.x, -np.inf)))
        high = np.fmin(high, trials.reduce(np.minimum, np.where(censor > 0, trials.x, np.inf)))
    return np.array([low, high])


def kaplan_meier(ordered: Trials) -> Floats:
    """Return the estimated share of RTs up to each sorted trial. Left-censored ones count where they stand."""
    if not ordered.censored:
        return (ordered.ranks() + 1) / ordered.repeat(ordered.sizes)
    hazard = _cumulative_hazard(ordered, ordered.sides <= 0)
    return -np.expm1(ordered.repeat(np.append(0, hazard)[ordered.offsets[:-1]]) - hazard)


def impose(ordered: Trials, x: Floats, rng: np.random.Generator) -> Trials:
    """Censor simulated RTs as the sorted data were censored (the conditional bootstrap of Davison and Hinkley).

    A censored trial keeps its limit. Any other draws one from the limits that its RT came in under.
    """
    censor = ordered.sides
    fallback = required(ordered.deadlines)
    deadline = _limits(ordered, censor > 0, fallback[:, 1], rng)
    mirror = Batch(-ordered.x[::-1], ordered.offsets[-1] - ordered.offsets[::-1])
    floor = -_limits(mirror, censor[::-1] < 0, -fallback[::-1, 0], rng)[::-1]
    return replace(ordered, x=np.clip(x, floor, deadline), censor=1.0 * (x > deadline) - (x < floor))


def _limits(ordered: Batch, censored: Bools, fallback: Floats, rng: np.random.Generator) -> Floats:
    hazard = _cumulative_hazard(ordered, censored)
    found = np.searchsorted(hazard, hazard + rng.standard_exponential(len(hazard)))
    drawn = np.where(
        found < ordered.repeat(ordered.offsets[1:]), np.append(ordered.x, 0)[found], ordered.repeat(fallback)
    )
    return np.where(censored, ordered.x, drawn)


def _cumulative_hazard(ordered: Batch, events: Bools) -> Floats:
    """Return minus the log of the Kaplan-Meier survivor function, summed on across the groups."""
    at_risk = ordered.repeat(ordered.sizes) - ordered.ranks()
    return np.cumsum(events * -np.log(np.maximum(1 - 1 / at_risk, 1e-20)))

"""Censored trials. The column ``censor`` is 1 where the true RT is above x, -1 where it is below, and else 0."""

from dataclasses import replace

import numpy as np

from rtfit.core.data.batch import Batch
from rtfit.core.runtime.arrays import Bools, Floats


def exact(trials: Batch) -> Batch:
    """Return the trials that are not censored."""
    if not trials.censored:
        return trials
    return replace(trials, per_row={}).keep(trials.per_row["censor"] == 0)


def ends(trials: Batch, limits: tuple[float, float]) -> tuple[Floats, Floats]:
    """Return the interval that each censored trial's true RT lies in."""
    above, x = trials.per_row["censor"] > 0, np.clip(trials.x, *limits)
    return np.where(above, x, limits[0]), np.where(above, limits[1], x)


def bins(trials: Batch, limits: tuple[float, float]) -> Batch:
    censored = trials.keep(trials.per_row["censor"] != 0)
    weights = np.tile([0.0, 1.0], len(censored.x))
    return Batch(np.column_stack(ends(censored, limits)).ravel(), 2 * censored.offsets, {"weight": weights})


def window(trials: Batch, limits: tuple[float, float]) -> Floats:
    """Return the range in which each group's trials could be observed exactly, as rows low and high."""
    low, high = np.full(len(trials), limits[0]), np.full(len(trials), limits[1])
    if trials.censored:
        censor = trials.per_row["censor"]
        low = np.fmax(low, trials.reduce(np.maximum, np.where(censor < 0, trials.x, -np.inf)))
        high = np.fmin(high, trials.reduce(np.minimum, np.where(censor > 0, trials.x, np.inf)))
    return np.array([low, high])


def kaplan_meier(ordered: Batch) -> Floats:
    """Return the estimated share of RTs up to each sorted trial. Left-censored ones count where they stand."""
    if not ordered.censored:
        return (ordered.ranks() + 1) / ordered.repeat(ordered.sizes)
    hazard = _cumulative_hazard(ordered, ordered.per_row["censor"] <= 0)
    return -np.expm1(ordered.repeat(np.append(0, hazard)[ordered.offsets[:-1]]) - hazard)


def impose(ordered: Batch, x: Floats, rng: np.random.Generator) -> Batch:
    """Censor simulated RTs as the sorted data were censored (the conditional bootstrap of Davison and Hinkley).

    A censored trial keeps its limit. Any other draws one from the limits that its RT came in under.
    """
    censor, fallback = ordered.per_row["censor"], ordered.per_group["deadlines"]
    deadline = _limits(ordered, censor > 0, fallback[:, 1], rng)
    mirror = Batch(-ordered.x[::-1], ordered.offsets[-1] - ordered.offsets[::-1])
    floor = -_limits(mirror, censor[::-1] < 0, -fallback[::-1, 0], rng)[::-1]
    return replace(ordered, x=np.clip(x, floor, deadline), per_row={"censor": 1.0 * (x > deadline) - (x < floor)})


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

"""Adaptive importance sampling, for many groups at once. It knows a posterior only as a function of points.

Small pilot samples move a proposal onto the posterior. A fresh sample from it is then weighted and resampled. The
weights measure the Monte-Carlo error, and where that is large the proposal is refined and the sample enlarged.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtfit.core.posterior import proposals
from rtfit.core.posterior.proposals import Proposal
from rtfit.core.runtime.arrays import Bools, Floats, Ints

#: From (G,) groups and their (D, G, N) points, to the (G, N) log density and the (G, N, P) parameters there.
LogDensity = Callable[[Ints, Floats], tuple[Floats, Floats]]

#: A pilot sample's points for each dimension, and the share of them that tempering keeps effective.
_PILOT_POINTS, _TEMPERED_SHARE = 128, 0.15
_MOST_PILOTS = 25
#: A sample will do if it is worth this share of the draws wanted, and no point has more of the weight than this.
_WANTED_SHARE, _WANTED_WEIGHT = 0.6, 0.005
#: However few draws are wanted, the sample is as good as for this many.
_LEAST_DRAWS = 1000
#: The sample's size as a multiple of the draws, and its proposal's components, at each attempt.
_ATTEMPTS = ((1, 3), (2, 5), (4, 8), (8, 10), (16, 12), (32, 12))
#: What remains is imprecise if it is worth fewer independent draws than this, or has a point heavier than this.
_LEAST_EFFECTIVE, _MOST_WEIGHT = 400, 0.02
#: Points held at once, unless one group's draws are more.
_MOST_POINTS = 2**19


class Sample(NamedTuple):
    """Draws of equal weight for G groups. They are NaN where the posterior is 0 at every point that was tried."""

    #: (G, N, P), in random order.
    draws: Floats
    #: (G,) How many independent draws they are worth.
    effective: Floats
    imprecise: Bools


def sample(log_density: LogDensity, first: Proposal, shape: tuple[int, int, int], rng: np.random.Generator) -> Sample:
    """Return draws of this (G, N, P) `shape`, beginning from a `first` proposal that overlaps each posterior."""
    count, draws, _ = shape
    found = Sample(np.full(shape, np.nan), np.full(count, np.nan), np.zeros(count, bool))
    least = max(draws, _LEAST_DRAWS)

    def attempt(groups: Ints, proposal: Proposal, number: int) -> None:
        size = _padded(min(_ATTEMPTS[number][0] * least, max(_MOST_POINTS, least)))
        together = max(1, _MOST_POINTS // size)
        for start in range(0, len(groups), together):
            part = slice(start, start + together)
            points, log_weights, params = _weigh(log_density, groups[part], proposal.take(part), size, rng)
            weights = _normalised(log_weights)
            effective = _effective(weights)
            heaviest = weights.max(axis=1)
            done = (effective >= _WANTED_SHARE * least) & (heaviest <= _WANTED_WEIGHT) | (number + 1 == len(_ATTEMPTS))
            possible = np.isfinite(log_weights).any(axis=1)
            for row in np.flatnonzero(done & possible):
                group = groups[part][row]
                found.draws[group], found.effective[group] = _resample(params[row], weights[row], draws, rng)
                found.imprecise[group] = effective[row] < _LEAST_EFFECTIVE or heaviest[row] > _MOST_WEIGHT
            if (again := ~done & possible).any():
                refined = _refined(points[:, again], log_weights[again], _ATTEMPTS[number + 1][1])
                attempt(groups[part][again], refined, number + 1)

    attempt(np.arange(count), _piloted(log_density, first, rng), 0)
    return found


def _piloted(log_density: LogDensity, proposal: Proposal, rng: np.random.Generator) -> Proposal:
    """Refit each group's proposal to small samples, until one of them needs no tempering."""
    groups = np.arange(len(proposal.shares))
    size = _PILOT_POINTS * proposal.centres.shape[2]
    final = None
    for number in range(_MOST_PILOTS):
        points, log_weights, _ = _weigh(log_density, groups, proposal, size, rng)
        weights, tempered = _tempered(log_weights, _TEMPERED_SHARE * size)
        proposal = proposals.fitted(points, weights, _ATTEMPTS[0][1], steps=2)
        final = final or proposal
        for whole, part in zip(final, proposal, strict=True):
            whole[groups] = part
        unsettled = tempered | (number == 0)
        if not unsettled.any():
            break
        groups, proposal = groups[unsettled], proposal.take(unsettled)
    assert final is not None
    return final


def _refined(points: Floats, log_weights: Floats, components: int) -> Proposal:
    """Return a closer proposal, from a sample that would not do."""
    weights, _ = _tempered(log_weights, 10 * components * len(points))
    return proposals.fitted(np.ascontiguousarray(points), weights, components, steps=6)


def _weigh(
    log_density: LogDensity, groups: Ints, proposal: Proposal, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Draw `size` points for each group. Return them with their log weights and their parameters."""
    points, log_proposal = proposal.draw(size, rng)
    log_posterior, params = log_density(groups, points)
    return points, log_posterior - log_proposal, params


def _tempered(log_weights: Floats, least: float) -> tuple[Floats, Bools]:
    """Return weights that are worth at least `least` points, and the groups in which that took a power below 1.

    Such weights describe a distribution part of the way from the proposal to the posterior.
    """
    weights = _normalised(log_weights)
    tempered = _effective(weights) < least
    rows = np.flatnonzero(tempered)
    power = 1.0
    while len(rows) and power > 1e-12:
        power *= 0.6
        weights[rows] = _normalised(power * log_weights[rows])
        rows = rows[_effective(weights[rows]) < least]
    return weights, tempered


def _normalised(log_weights: Floats) -> Floats:
    """Return (G, N) weights that sum to 1. They are equal in a group whose points are all impossible."""
    highest = log_weights.max(axis=1, keepdims=True)
    weights = np.exp(log_weights - highest)
    weights[highest[:, 0] == -np.inf] = 1.0
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def _effective(weights: Floats) -> Floats:
    """Return Kish's effective sample size of (G, N) weights that sum to 1."""
    return np.asarray(1 / np.einsum("gn,gn->g", weights, weights))


def _resample(params: Floats, weights: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """Return `count` rows of (N, P) `params` by systematic resampling, and how many independent ones they are worth."""
    totals = np.cumsum(weights)
    ends = np.minimum((totals / totals[-1] * count + rng.random()).astype(np.int64), count)
    copies = np.diff(ends, prepend=0)
    rows = np.repeat(np.arange(len(copies)), copies)
    rng.shuffle(rows)
    return params.take(rows, axis=0), count**2 / float(copies @ copies)


def _padded(size: int) -> int:
    return -(-size // 8) * 8

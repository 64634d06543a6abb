"""The responses in each row of counts: how to draw them, and how far they lie from a curve."""

from dataclasses import replace

import numpy as np
from scipy import special

from rtfit.core.data.observations import Counts
from rtfit.core.formula import Jet
from rtfit.core.runtime.arrays import Floats
from rtfit.core.specification import pointwise
from rtfit.core.specification.beta_binomial import log_block
from rtfit.core.specification.sigmoid import Curve

#: Resampling within a level of n trials understates the variance by 1 / n.
_ENOUGH_A_LEVEL = 15
#: With less extra variance than this, relative to the binomial's, a block is likeliest at its own proportion.
_AS_BINOMIAL = 1e-6
_BISECTIONS = 36


def log_ways(data: Counts) -> Floats:
    """Return each row's log binomial coefficient."""
    k, n = data.n_yes, data.n_at_level
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def redrawn(data: Counts, probability: Floats, rng: np.random.Generator) -> Counts:
    """Return the data with binomial responses that have each row's `probability`."""
    n = data.n_at_level
    return replace(data, n_yes=rng.binomial(n.astype(np.int64), probability).astype(float))


def scattered(probability: Floats, eta: Floats, rng: np.random.Generator) -> Floats:
    """Draw each block's own probability from the beta distribution around the curve's."""
    with np.errstate(all="ignore"):
        precision = 1 / eta**2 - 1
        a, b = probability * precision, (1 - probability) * precision
    varies = np.isfinite(precision) & (a > 0) & (b > 0)
    return np.where(varies, rng.beta(np.where(varies, a, 1), np.where(varies, b, 1)), probability)


def resampled_trials(data: Counts, rng: np.random.Generator) -> Counts:
    """Resample within each level; but where levels have few trials, which could hardly vary, across them too."""
    k, n = data.n_yes, data.n_at_level
    totals = data.total(n).astype(np.int64)
    sparse = totals < _ENOUGH_A_LEVEL * data.sizes
    if sparse.any():
        owners = np.repeat(np.flatnonzero(sparse), totals[sparse])
        trials = (np.cumsum(totals) - totals)[owners] + rng.integers(totals[owners])
        drawn = np.bincount(np.searchsorted(np.cumsum(n), trials, side="right"), minlength=len(n))
        data = replace(data, n_at_level=np.where(data.repeat(sparse), drawn, n))
    return redrawn(data, k / n, rng).keep(data.n_at_level > 0)


def resampled_blocks(data: Counts, rng: np.random.Generator) -> Counts:
    """Resample each group's whole rows. Resampling their trials would lose the variation between blocks."""
    return data.reorder(np.sort(data.repeat(data.offsets[:-1]) + rng.integers(data.repeat(data.sizes))))


def binomial_deviances(data: Counts, logs: list[Floats]) -> Floats:
    """Return each row's deviance, given the logs of the curve's probabilities of a "yes" and of a "no"."""
    k, n = data.n_yes, data.n_at_level
    with np.errstate(all="ignore"):
        sides = [np.where(c > 0, c * (np.log(c / n) - side), 0.0) for c, side in zip((k, n - k), logs, strict=True)]
    return np.maximum(2 * (sides[0] + sides[1]), 0)


def beta_binomial_deviances(family: Curve, data: Counts, logs: list[Floats], eta: Floats) -> Floats:
    """Return twice what each row's log-likelihood falls short of the most that it can be at the same eta."""

    def loglik(log_yes: Floats, log_no: Floats) -> Floats:
        others = np.column_stack([log_no, data.n_yes, data.n_at_level - data.n_yes, eta**2])
        return pointwise.evaluate(family, _log_block, 1, log_yes, others)[0]

    best = likeliest(data, eta)
    with np.errstate(all="ignore"):
        return np.maximum(2 * (loglik(np.log(best), np.log1p(-best)) - loglik(*logs)), 0)


def likeliest(data: Counts, eta: Floats) -> Floats:
    """Return the probability at which each row is likeliest. It lies between the row's proportion and a half."""
    k, n = data.n_yes, data.n_at_level
    best = k / n
    rows = np.flatnonzero((k > 0) & (k < n) & (n * eta**2 > _AS_BINOMIAL))
    yes, no, precision = k[rows], (n - k)[rows], 1 / eta[rows] ** 2 - 1
    low, high = np.minimum(best[rows], 0.5), np.maximum(best[rows], 0.5)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        a, b = middle * precision, (1 - middle) * precision
        rising = special.digamma(a + yes) - special.digamma(a) > special.digamma(b + no) - special.digamma(b)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    best[rows] = (low + high) / 2
    return best


def _log_block(family: Curve, *columns: Jet) -> list[Jet]:
    return [log_block(*columns)]

"""How sure the data make it that one model is closer to the truth than the others.

AIC cannot say that. It asks which fit predicts best, which in small groups is often not the true family. And a
shifted family gains more from its shift than one parameter is worth, because it can put the shift just below the
fastest trial. Summed over many groups, either fault grows into certainty. So here the fits are by quantiles, which
gain little from that; each is charged what a parameter gains by chance; and the differences have standard errors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rtfit.core.data.batch import Batch
from rtfit.core.runtime.arrays import Bools, Floats, Ints
from rtfit.frames import unit_checks
from rtfit.results import expected
from rtfit.results.record import CurveRecord, Record, RTRecord

#: The deviance of a fit to n trials may be biased by about this much, divided by n: by quantiles, and by another
#: method. No number of groups averages that away.
_BIAS_BY_QUANTILES, _BIAS_OTHERWISE = 4.0, 25.0
#: By quantiles, a parameter gains less by chance in a small group: at this many trials, half of its usual 1.
_HALF_GAIN = 6
#: The errors are themselves rough, so they are taken to have the tails of a t with these degrees of freedom.
_TAILS = 6
#: The variance within groups counts as much as this many groups do for the variance between them.
_PRIOR_GROUPS = 4
_DRAWS = 1024
_BLOCK = 2**21


class Weights(NamedTuple):
    """(U, M) each, for U sets of groups and M models. `delta` is the distance from the best, on AIC's scale."""

    delta: Floats
    delta_se: Floats
    weight: Floats


def weigh(records: list[Record], usable: Bools, members: Ints) -> Weights:
    """Weigh the models within each set of groups that the (G,) `members` number."""
    records, bias = _by_quantiles(records)
    loglik = np.column_stack([record.estimates.loglik for record in records])
    free = np.column_stack([record.free for record in records])
    return from_scores(loglik, free, _within(records), records[0].data.n, usable, members, bias)


def from_scores(
    loglik: Floats,
    free: Floats,
    within: Floats,
    trials: Ints,
    usable: Bools,
    members: Ints,
    bias: float = _BIAS_OTHERWISE,
) -> Weights:
    """Weigh M models by their (G, M) log-likelihoods and numbers of parameters. See `_within` for `within`."""
    usable = usable & np.isfinite(loglik).all(axis=1)

    def total(values: Floats) -> Floats:
        sums = np.zeros((members.max() + 1, *values.shape[1:]))
        np.add.at(sums, members[usable], values[usable])
        return sums

    n = trials[:, None]
    scores = -2 * loglik + free * n / (n + _HALF_GAIN)
    scores -= scores.mean(axis=1, keepdims=True)
    groups = np.bincount(members, usable)
    counted = np.maximum(groups, 1)
    # Where two models are equally true, the one with fewer parameters should win. For one parameter this is AIC.
    summed = total(scores) + np.sqrt(total(free) - total(free).min(axis=1, keepdims=True))

    deviations = scores - (total(scores) / counted[:, None])[members]
    between = total(deviations[:, :, None] * deviations[:, None]) * counted[:, None, None]
    covariance = (between + _PRIOR_GROUPS * total(within)) / (counted - 1 + _PRIOR_GROUPS)[:, None, None]
    covariance += np.eye(loglik.shape[1]) * total(bias / np.maximum(n, 1))[:, None] ** 2

    units = np.arange(len(summed))
    best = summed.argmin(axis=1)
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    se = np.sqrt(np.maximum(variances + variances[units, best][:, None] - 2 * covariance[units, best], 0))
    delta = summed - summed.min(axis=1, keepdims=True)
    found = (delta, se, _mean_weights(delta, covariance))
    return Weights(*(np.where(groups[:, None] > 0, values, np.nan) for values in found))


def _by_quantiles(records: list[Record]) -> tuple[list[Record], float]:
    """Return plain fits by QMP1 where the data allow those, and the bias that is to be allowed for."""
    first = records[0]
    if not isinstance(first, RTRecord):
        return records, _BIAS_BY_QUANTILES
    plain = [replace(record.model.options, penalty=False) for record in records]
    by_quantiles = [replace(options, method="qmp", quantiles=None, per_bin=None) for options in plain]
    try:
        unit_checks.check_one_window(by_quantiles[0], first.data)
    except ValueError:
        by_quantiles = plain
    refitted = [
        record if options == record.model.options else record.refitted(options)
        for record, options in zip(records, by_quantiles, strict=True)
    ]
    return refitted, _BIAS_OTHERWISE if by_quantiles is plain else _BIAS_BY_QUANTILES


def _within(records: list[Record]) -> Floats:
    """Return (G, M, M): the covariances of the groups' deviances, from how their trials differ (Vuong's estimate)."""
    each = [_trial_logliks(record) for record in records]
    rows, weights = each[0]
    deviances = np.nan_to_num(-2 * np.column_stack([logliks.x for logliks, _ in each]), posinf=0, neginf=0)
    deviances -= deviances.mean(axis=1, keepdims=True)
    trials = np.maximum(rows.total(weights), 1)
    centred = [column - rows.repeat(rows.total(weights * column) / trials) for column in deviances.T]
    return np.array([[rows.total(weights * one * other) for one in centred] for other in centred]).transpose(2, 0, 1)


def _trial_logliks(record: Record) -> tuple[Batch, Floats]:
    """Return the log-likelihood of each kind of trial, and how many trials are of that kind."""
    if isinstance(record, CurveRecord):
        counts = record.data.batch
        logs = np.column_stack(record.model.log_probabilities(counts.x, counts.repeat(record.arguments)))
        weights = np.column_stack([counts.n_yes, counts.n_at_level - counts.n_yes])
        return Batch(logs.ravel(), 2 * counts.offsets), weights.ravel()
    if not isinstance(record, RTRecord):  # The variance between groups has to do.
        return Batch(np.zeros(len(record.data.batch.x)), record.data.batch.offsets), np.ones(len(record.data.batch.x))
    rows = expected.observed_quantiles(record)
    weights = rows.repeat(record.data.n / np.maximum(rows.sizes, 1))
    return Batch(rows.loglik / weights, rows.offsets), weights


def _mean_weights(delta: Floats, covariance: Floats) -> Floats:
    """Return Akaike's weights, averaged over the uncertainty of the (U, M) differences."""
    from scipy.stats import qmc  # Slow to import.

    size = delta.shape[1]
    uniform = qmc.Sobol(size + 1, scramble=False).random(_DRAWS) + 0.5 / _DRAWS
    errors = special.ndtri(uniform[:, 1:]) * np.sqrt(_TAILS / special.chdtri(_TAILS, uniform[:, :1]))
    values, vectors = np.linalg.eigh(covariance)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    step = max(1, _BLOCK // errors.size)
    weights = np.empty(delta.shape)
    for start in range(0, len(delta), step):
        part = slice(start, start + step)
        weights[part] = special.softmax(-(delta[part, :, None] + roots[part] @ errors.T) / 2, axis=1).mean(axis=2)
    return (weights * _DRAWS + 0.5 / size) / (_DRAWS + 0.5)  # So few draws cannot show that a weight is nearer 0.

"""Run the bootstrap, and read intervals and p-values off its replicates."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from rtfit.arguments import checks
from rtfit.arguments.messages import count
from rtfit.core.models.model import Model
from rtfit.core.models.replicates import Measure, Plan, Replicates, can_replicate, replicate
from rtfit.core.optimisation import status
from rtfit.core.runtime.arrays import Bools, Floats
from rtfit.core.runtime.runner import Runner
from rtfit.results import report
from rtfit.results.record import Record

Kept = TypeVar("Kept", bound=Record)

INTERVALS = ("percentile", "bc")
#: Replicates times groups. At three parameters this is 1.3 GB of estimates.
MOST_FITS = 50_000_000


def run(
    record: Record,
    n: Any,
    kind: Any,
    seed: Any,
    runner: Runner,
    measure: Measure | None = None,
    like: Model[Any] | None = None,
) -> Replicates:
    record.need_trials("The bootstrap")
    record.need_maximum("The bootstrap")
    n = checks.whole("n (the number of replicates)", n, 2)
    groups = len(record.data.keys)
    kind = checks.choice("kind of bootstrap", kind, ("parametric", "nonparametric"))
    if n * groups > MOST_FITS:
        raise ValueError(
            f"{n:,} replicates of {count(groups, 'group')} are more than the limit of {MOST_FITS:,} fits. "
            "Ask for fewer replicates, or fit part of the data at a time."
        )
    if kind == "nonparametric" and record.data.batch.holds_quantiles:
        raise ValueError("A fit to quantiles has no trials to resample. Use kind='parametric'.")
    if kind == "nonparametric" and record.model.options.pool is not None:
        raise ValueError(
            "pool= cannot be combined with kind='nonparametric', which would shrink twice. Use 'parametric'."
        )
    plan = Plan(n, kind, checks.seed(seed), runner, like or record.model)
    return replicate(record.model, record.data.batch, record.estimates, plan, measure)


def bootstrapped(record: Kept, n: Any, kind: Any, seed: Any, interval: Any, runner: Runner) -> Kept:
    """Return the record with replicates. The caller warns of their `losses`."""
    interval = interval_kind(interval)
    return replace(record, replicates=run(record, n, kind, seed, runner), interval=interval)


def interval_kind(given: Any, others: tuple[str, ...] = ()) -> str:
    return checks.choice("interval", given, (*others, *INTERVALS), {"bias-corrected": "bc"})


def losses(record: Record, replicates: Replicates, announced: Bools | bool = False) -> list[str]:
    """Return the lines of a warning about the replicates. The `announced` groups are known to have none."""
    fitted = can_replicate(record.estimates)
    lost = replicates.lost[fitted]
    lines = report.timer_doubt(record) if replicates.kind == "parametric" else []
    if skipped := int(np.count_nonzero(~(fitted | announced))):
        lines.append(f"{count(skipped, 'group')} had no estimates to resample from, or was separated; see .stats.")
    if lost.any():
        lines.append(
            f"{lost.sum():,} of {len(replicates.flags) * len(lost):,} replicates, in "
            f"{count(int(np.count_nonzero(lost)), 'group')}, could not be fitted and are left out; see n_failed."
        )
    return lines


def samples(record: Record) -> pd.DataFrame:
    replicates = record.need_replicates("samples")
    columns = dict(zip(record.names, replicates.values.T, strict=True))
    labels = {"replicate": range(len(replicates.flags))}
    if record.is_posterior:  # A draw is no fit, so it has no status.
        return record.data.keys.long(labels, columns)
    return record.data.keys.long(labels, {**columns, "status": status.words(replicates.flags.T.ravel())})


def interval_of(draws: Floats, estimate: Floats, level: float, kind: str) -> tuple[Floats, Floats]:
    """Return the percentile or bias-corrected interval. `draws` has the replicates on its first axis."""
    ordered = np.sort(draws, axis=0)  # NaN sorts last.
    valid = np.count_nonzero(~np.isnan(draws), axis=0)
    bias = _bias(draws, estimate) if kind == "bc" else 0.0
    ends = []
    for tail in (0.5 - level / 2, 0.5 + level / 2):
        rank = np.nan_to_num(special.ndtr(2 * bias + special.ndtri(tail)) * np.maximum(valid - 1, 0))
        below, above = (np.take_along_axis(ordered, side(rank).astype(int)[None], 0)[0] for side in (np.floor, np.ceil))
        with np.errstate(invalid="ignore"):
            ends.append(np.where(below == above, below, below + (rank % 1) * (above - below)))
    # Replicates that all agree, as for a fixed parameter, say nothing about uncertainty.
    known = (ordered[0] < np.fmax.reduce(draws, axis=0)) & ~np.isnan(estimate)
    return np.where(known, ends[0], np.nan), np.where(known, ends[1], np.nan)


def p_value(draws: Floats, estimate: Floats, kind: str) -> Floats:
    """Return the two-sided p-value that goes with the interval: the smallest 1 - level at which it excludes 0."""
    valid = np.count_nonzero(~np.isnan(draws), axis=0)
    below, above = ((np.count_nonzero(side, axis=0) + 1) / (valid + 1) for side in (draws <= 0, draws >= 0))
    if kind == "bc":
        bias = _bias(draws, estimate)
        below = special.ndtr(special.ndtri(below) - 2 * bias)
        above = special.ndtr(special.ndtri(above) + 2 * bias)
    return np.where(valid > 1, np.minimum(1, 2 * np.minimum(below, above)), np.nan)


def exceedance(draws: Floats, observed: Floats) -> Floats:
    """Return the p-value of a statistic that is large when the model is wrong."""
    valid = np.count_nonzero(~np.isnan(draws), axis=0)
    with np.errstate(invalid="ignore"):
        reached = np.count_nonzero((draws >= observed) | np.isclose(draws, observed, rtol=1e-7, atol=1e-7), axis=0)
    return np.where((valid > 0) & ~np.isnan(observed), (reached + 1) / (valid + 1), np.nan)


def _bias(draws: Floats, estimate: Floats) -> Floats:
    """Return Efron's z0: how far the estimate lies from the replicates' median, on the normal scale."""
    below = np.count_nonzero(draws < estimate, axis=0) + 0.5 * np.count_nonzero(draws == estimate, axis=0)
    return special.ndtri((below + 0.5) / (np.count_nonzero(~np.isnan(draws), axis=0) + 1))
